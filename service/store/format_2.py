"""Bringing a deployment of revision 0002, or of archive format 2, to the next layout.

Migration 0003 uses this too, so what it does must never change.
"""

import hashlib

from sqlalchemy import Connection, text


def salted(secret: str, digest: str) -> str:
    return hashlib.blake2b(digest.encode(), digest_size=12, key=secret.encode()).hexdigest()


def upgrade(connection: Connection, key: int) -> None:
    """Salts the receipts of imports, and has earlier removals of users finished."""
    ours = {"key": key}
    secret = connection.scalar(text("SELECT visitor_key FROM deployments WHERE key = :key"), ours)
    imports = (
        "SELECT digest, fingerprint FROM receipts WHERE deployment = :key AND expires_at IS NULL"
    )
    for digest, fingerprint in connection.execute(text(imports), ours).all():
        connection.execute(
            text(
                "UPDATE receipts SET digest = :new, fingerprint = :fingerprint "
                "WHERE deployment = :key AND digest = :old"
            ),
            {
                "key": key,
                "old": digest,
                "new": salted(str(secret), digest),
                "fingerprint": salted(str(secret), fingerprint),
            },
        )
    connection.execute(
        text(
            "UPDATE deployments SET erase_from = pruned_through WHERE key = :key "
            "AND next_user_id > (SELECT count(*) FROM users WHERE deployment = :key)"
        ),
        ours,
    )
