import re
import subprocess
import uuid
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.service.test_control import lose_to_the_control
from tests.service.test_values import sell
from tests.support.servers import ok

AWKWARD = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "</title></svg><b>`x`{{ 7 * 7 }}",
    "../a/b?c=d&user=e#f%2F+",
    "..",
    "مرحبا 世界",
    "W" * 256,
]


def visit(page, server, deployment, rest=""):
    assert page.goto(f"{server.url}/dashboard{deployment.path}{rest}").status == 200


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_users_page_says_what_leads_and_who_rules_the_rest_out(page, sqlite_server):
    shop = sqlite_server.create(graph={"edges": [["u", "v", 0.1]]}, strategy="imed-gs-star")
    shop.add_counts([["u", "a", 100, 80], ["u", "b", 4, 1], ["v", "b", 200, 20]])
    visit(page, sqlite_server, shop)
    row = page.locator(".heat tbody tr").first
    expect(row.locator("td")).to_have_text(["a", "★ 80% 80 of 100", "≈15% 1 of 4", "\N{EN DASH}"])
    row.get_by_role("link").press("Enter")

    expect(page.locator("#leader")).to_contain_text("a leads")
    expect(page.locator("#leader")).to_contain_text("80 of 100 pulls")
    ruled_out = page.locator("#arms tbody tr").nth(1)
    expect(ruled_out).to_contain_text("1 of 4")
    ruled_out.get_by_role("link", name="v").click()
    expect(page.locator("h1")).to_have_text("v")


def test_sentences_keep_their_spaces(page, sqlite_server):
    shop = sqlite_server.create(strategy="imed-pooled")
    ok(shop.feedback(shop.recommend(), 1))
    visit(page, sqlite_server, shop)
    page.get_by_role("link", name="u", exact=True).first.click()
    expect(page.locator("#leader")).to_contain_text("1 of 1 pull. With what other users")


def test_an_arm_that_changed_shows_its_rate_now_and_says_when(page, sqlite_server):
    shop = sqlite_server.create(strategy="imed-pooled", arms=["a", "b"], users=["u"])
    for lot in range(12):
        items = [
            {"user": "u", "arm": arm, "reward": int(turn % 2 and (arm == "b" or lot < 10))}
            for turn in range(200)
            for arm in "ab"
        ]
        ok(shop.post("/feedback/batch", items=items))
    visit(page, sqlite_server, shop)
    expect(page.locator("main")).to_contain_text(re.compile(r"a fell from \d\d% to [\d.]+% at 20"))
    cell = page.locator(".heat tbody tr").first.locator("td").nth(1)
    expect(cell).to_have_text(re.compile(r"^\s*\d(\.\d+)?%\s+1,000 of 2,400"))
    page.get_by_role("link", name="u", exact=True).first.click()
    expect(page.locator("#arms")).to_contain_text("fell from")


def test_ids_stay_text(page, sqlite_server):
    name = f'<i>"{uuid.uuid4().hex[:8]}" ?#%41\\'
    edges = [[AWKWARD[0], other, 0.01] for other in AWKWARD[1:]]
    shop = sqlite_server.create(name=name, arms=AWKWARD, users=AWKWARD, graph={"edges": edges})
    shop.add_counts([[u, a, 900, 800 if u == a else 9] for u in AWKWARD for a in AWKWARD])
    injected = page.locator("main :is(script, img, b), h1 i, h2 i")

    page.goto(f"{sqlite_server.url}/?find={quote(name)}")
    page.get_by_role("link", name=name).click()
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator(".heat tbody th")).to_have_text(AWKWARD)
    expect(page.locator(".heat .leader")).to_have_text(AWKWARD)
    expect(page.locator("#diagnostics")).to_contain_text(AWKWARD[0])
    expect(injected).to_have_count(0)
    assert fits_a_phone(page)
    links = page.locator(".heat tbody a").evaluate_all("links => links.map(link => link.href)")
    for user, link in zip(AWKWARD, links, strict=True):
        page.goto(link)
        expect(page.locator("h1")).to_have_text(user)
        assert page.title().startswith(user)
        expect(injected).to_have_count(0)
        assert fits_a_phone(page)


def test_a_wrong_graph_is_said_first_and_drawn_with_its_cure(page, sqlite_server):
    shop = sqlite_server.create(graph={"edges": [["u", "v", 0.05]]})
    shop.add_counts([["u", "a", 500, 450], ["v", "a", 500, 50]])
    visit(page, sqlite_server, shop)
    expect(page.locator("#trust")).to_contain_text("The data contradict 1 distance")
    expect(page.locator("#graph line.contradicted")).to_have_count(1)
    cure = shop.get("/diagnostics")["findings"][0]["cure"]
    expect(page.locator("#diagnostics")).to_contain_text(cure.replace("`", ""))


def test_search_and_paging(page, sqlite_server):
    users, arms = [f"User {n}" for n in range(300)], [f"arm {n}" for n in range(45)]
    shop = sqlite_server.create(users=users, arms=arms, strategy="imed")
    shop.add_counts([["User 299", "arm 44", 50, 9], ["User 299", "arm 30", 9, 8]])
    visit(page, sqlite_server, shop)
    rows, columns = page.locator(".heat tbody th"), page.locator(".heat thead .id")
    expect(rows).to_have_text(["User 299", *users[:19]])
    expect(columns).to_have_text(["arm 44", "arm 30", *arms[:8]])

    for what in ("users", "arms"):
        page.locator("#users").get_by_label(f"Pages of {what}").get_by_role(
            "link", name="Next"
        ).click()
    expect(rows).to_have_text(users[19:39])
    expect(columns).to_have_text(arms[8:18])

    page.get_by_label("Find a user").fill("user 29")
    page.get_by_label("Find an arm").fill("arm 44")
    page.keyboard.press("Enter")
    expect(rows).to_have_text(["User 29", *users[290:]])
    expect(columns).to_have_text(["arm 44"])
    expect(page.locator(".heat .leader").last).to_have_text("arm 30")

    rows.last.get_by_role("link").click()
    page.get_by_label("Find an arm").fill("arm 7")
    page.keyboard.press("Enter")
    expect(page.locator("#arms tbody th")).to_have_text(["arm 7"])
    page.get_by_label("Find an arm").fill("nothing")
    page.keyboard.press("Enter")
    expect(page.locator("#arms")).to_contain_text("No arm has that in its name")


def test_the_commands_on_the_pages_work(page, sqlite_server):
    shop = sqlite_server.create(users=["it's $me", "v"])
    visit(page, sqlite_server, shop, "/connect")
    python, traffic = page.locator("#server-snippet pre").all_inner_texts()
    recommend, feedback = traffic.splitlines()
    visit(page, sqlite_server, shop)

    def run(command):
        quiet = command.replace("curl", "curl --silent --fail --noproxy '*'", 1)
        return subprocess.run(quiet, shell=True, check=True, capture_output=True, text=True).stdout

    exec(python.replace("fallback=", "deadline=60, fallback="), {})
    run(feedback.replace("ID", run(recommend).split('"')[3]))
    run(page.locator("pre").inner_text().replace("USER", "it'\\''s $me").replace("OTHER", "v"))
    page.reload()
    assert shop.stats("successes") == (2,)
    expect(page.locator("#graph circle")).to_have_count(2)


def test_one_click_in_one_pull_does_not_look_the_best(page, sqlite_server):
    shop = sqlite_server.create()
    shop.add_counts([["u", "a", 1, 1], ["u", "b", 2_000, 200], ["u", "c", 2_000, 100]])
    visit(page, sqlite_server, shop)
    lucky, best, _ = page.locator(".heat tbody tr").first.locator(".cell").all()
    expect(lucky).to_have_class(re.compile("shade-[1-4] unsure"))
    expect(best).to_have_class("cell shade-8")
    expect(page.locator("#winning tbody th")).to_have_text(["b", "c", "a"])


def test_the_list_says_which_deployments_have_warnings(page, sqlite_server):
    shop = sqlite_server.create()
    page.goto(f"{sqlite_server.url}/?find={shop.name}")
    expect(page.get_by_text("warning")).to_have_count(0)
    shop.decide(["u"] * 200)
    page.reload()
    expect(page.locator(".listed")).to_contain_text("1 warning")


def test_the_theme_follows_the_system(page, sqlite_server):
    page.goto(sqlite_server.url)
    reds = {}
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        reds[scheme] = int(colour.removeprefix("rgb(").split(",")[0])
    assert reds["dark"] < 50 < 200 < reds["light"]


def test_the_api_reference_needs_no_other_host(page, sqlite_server):
    page.goto(sqlite_server.url)
    page.get_by_role("link", name="API reference").click()
    page.locator(".opblock-get [data-path='/recommend']").click()
    expect(page.get_by_role("button", name="Try it out")).to_be_visible()
    expect(page.locator("[data-path^='/dashboard'], [data-path='/']")).to_have_count(0)


@pytest.mark.parametrize("strategy", ["imed", "imed-gs", "imed-gs-star", "imed-pooled"])
def test_every_page_renders_in_every_state(sqlite_server, strategy):
    shop = sqlite_server.create(strategy=strategy, users=[], unknown_users="add", holdout=0.5)
    pages = [f"/?find={shop.name}", f"/dashboard{shop.path}?page=9&arm_page=9&seconds=60"]
    pages += [
        f"/dashboard{shop.path}/{tab}" for tab in ("arms", "arm?arm=a", "connect", "settings")
    ]

    def check():
        for path in pages:
            response = shop.http.get(path)
            assert (response.status_code, shop.name in response.text) == (200, True)
            assert "default-src 'none'" in response.headers["content-security-policy"]
            assert "unsafe" not in response.headers["content-security-policy"]

    check()
    decisions = shop.decide(["u", "v"] * 10)
    pages.append(f"/dashboard{shop.path}/user?user=u")
    check()
    for decision in decisions:
        ok(shop.feedback(decision, 0))
    check()
    ok(shop.patch("/users", edges=[["u", "v", 0]]))
    shop.add_counts([["u", "a", 5, 5], ["v", "b", 10**12, 1]])
    check()
    ok(shop.patch("/arms", retire=["a", "b"]))
    check()


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/dashboard/deployments/absent", 404, "there is none named"),
        ("/dashboard/deployments/%00", 404, "there is none named"),
        ("/dashboard/deployments/{}/user?user=<b>", 404, "there is no user &#39;&lt;b&gt;"),
        ("/dashboard/deployments/{}/user", 422, "user: it is required"),
        ("/dashboard/deployments/{}?page=0", 422, "page: "),
        ("/dashboard/deployments/{}?seconds=1e99", 422, "seconds: "),
        ("/dashboard/static/base.html", 404, "no such file"),
        ("/dashboard/nothing", 404, "no such page"),
        ("/?find=%ff", 422, "not UTF-8"),
    ],
)
def test_errors_are_pages(sqlite_server, path, status, words):
    response = sqlite_server.http.get(path.format(sqlite_server.create().name))
    assert response.status_code == status
    assert response.headers["content-type"].startswith("text/html")
    assert words in response.text


def test_the_page_says_which_attributes_matter(page, sqlite_server):
    shop = sqlite_server.create(users=None)
    visit(page, sqlite_server, shop)
    expect(page.locator("#attributes")).to_have_count(0)
    likes = dict(zip(AWKWARD[::3], "abc", strict=True))
    items = [
        {"arm": arm, "reward": arm == liked, "context": {AWKWARD[1]: value, "age": turn}}
        for turn in range(30)
        for value, liked in likes.items()
        for arm in "abc"
    ]
    for part in (items[:200], items[200:]):
        ok(shop.post("/feedback/batch", items=part))
    visit(page, sqlite_server, shop)
    card = page.locator("#attributes")
    expect(card.locator("summary")).to_have_text(f"{AWKWARD[1]}: changes how the arms compare")
    expect(card.locator("tbody th")).to_have_text(list(likes))
    expect(card.locator("tbody td:nth-child(3)")).to_have_text(list(likes.values()))
    expect(card).to_contain_text("made no difference: age")
    assert fits_a_phone(page)


def test_where_the_goal_is_value_the_pages_speak_in_value(page, sqlite_server):
    shop = sqlite_server.create(goal="value", holdout=0.5)
    sell(shop, 30)
    visit(page, sqlite_server, shop)
    expect(page.locator("#verdict")).to_contain_text("its decisions are worth")
    expect(page.locator("#rate h2")).to_have_text("Value of a decision over time")
    expect(page.locator("#rate")).not_to_contain_text("%")
    expect(page.locator("#users")).not_to_contain_text("%")
    expect(page.locator(".heat .leader")).to_have_text(["c", "c"])
    page.get_by_role("link", name="u", exact=True).first.click()
    expect(page.locator("#leader")).to_contain_text(re.compile(r"c leads.*is worth \d\.\d\d", re.S))
    assert fits_a_phone(page)


def test_the_control_is_the_headline_and_without_one_the_rival_is_named(page, sqlite_server):
    shop = lose_to_the_control(sqlite_server)
    visit(page, sqlite_server, shop)
    expect(page.locator("#verdict .answer")).to_have_text("Earning less than the control")
    expect(page.locator("#verdict dd").first).to_contain_text("\N{MINUS SIGN}")
    expect(page.locator(".chart polyline.control")).to_be_attached()
    ok(shop.patch(control_arm=None))
    page.reload()
    expect(page.locator("#verdict dt").first).to_have_text("Over random choice")
    expect(page.locator("#verdict")).to_contain_text("The best single arm in the holdout was a")
