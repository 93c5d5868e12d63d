"""Problems whose true rates are known, and playing them."""
