"""The HTTP service. It has no public Python surface: run it with `graphbandit serve`."""

__all__: list[str] = []
