"""What can be found of a user after their removal."""

import hashlib
from pathlib import Path

from pydantic_core import to_json
from sqlalchemy import select

from service.store import tables
from tests.support import stored
from tests.support.in_process import Clock, in_process, opened
from tests.support.servers import Deployment, Server, ok, refusal, wait_until

NAME = "a-name-to-forget"


def receipts(address):
    with opened(address) as store, store.snapshot() as connection:
        return connection.execute(select(tables.receipts)).all()


def test_no_receipt_confirms_a_guess_at_a_removed_user(database):
    with in_process(database) as service:
        shops = [service.create(users=[user, "v"]) for user in (NAME, "somebody-else")]
        with opened(database) as store, store.write() as connection:
            connection.execute(tables.deployments.update().values(visitor_key="the same salt"))
        for shop, user in zip(shops, (NAME, "somebody-else"), strict=True):
            ok(shop.post("/feedback", user=user, arm="a", reward=1, event_id="order"))
            ok(shop.patch("/users", remove=[user]))
        first, second = receipts(database)
        assert first.fingerprint == second.fingerprint  # so it tells nothing of the name
        guess = hashlib.sha256(to_json(["order", NAME, "a", 1])).hexdigest()
        assert first.fingerprint not in guess


def test_a_receipt_still_tells_one_user_from_another(sqlite_server):
    shop, once = sqlite_server.create(users=["u", "v", "w"]), {"Idempotency-Key": "once"}
    first = ok(shop.post("/recommend/batch", once, users=["u"]))
    ok(shop.patch("/users", remove=["w"]))
    assert ok(shop.post("/recommend/batch", once, users=["u"])) == first
    assert refusal(shop.post("/recommend/batch", once, users=["v"]))[0] == 409


def test_receipts_of_earlier_revisions_lose_their_digests_of_names(database, postgres, monkeypatch):
    expected = stored.load("0002", database, postgres)
    Clock(monkeypatch, expected["now"])
    with in_process(database, expected["keys"]["admin"]) as service:
        service.keep_house()  # both deployments have had a user removed
        event = expected["deployments"]["star"]["event"]
        assert ok(Deployment(service, "star").post("/feedback", **event))["status"] == "duplicate"
    assert {len(row.fingerprint) for row in receipts(database)} == {0, 24}


def test_no_file_of_sqlite_holds_a_removed_user_or_a_deleted_deployment(new_database):
    address = new_database("sqlite")
    folder = Path(address.removeprefix("sqlite:///")).parent

    def is_on_disk(text):
        return any(text.encode() in file.read_bytes() for file in folder.iterdir())

    with Server(address) as server:
        shop = server.create(users=[NAME, "the-other-name"])
        ok(shop.feedback(shop.recommend(NAME), 1))
        assert is_on_disk(NAME)
        ok(shop.patch("/users", remove=[NAME]))
        assert not is_on_disk(NAME)
        assert is_on_disk("the-other-name")
        server.http.delete(shop.path)
        wait_until(lambda: not is_on_disk("the-other-name"))
