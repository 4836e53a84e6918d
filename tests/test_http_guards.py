"""What the HTTP API refuses: addresses, tokens, origins, sizes, rates, and answers from a stale view."""

import contextlib
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from support import events
from support.api import OPERATIONS, SECRETS, TOKENS, Api, shared_service
from support.wait import PATIENCE, until

SHOP = "https://shop.example.org"
CHECK = "/v1/check?subject=1&policy=shop&purpose=newsletter"
GUARDED = {
    (method, path.format(name="absent")): operation["security"][0]["token"]
    for (method, path), operation in OPERATIONS.items()
    if operation["security"]
}


@pytest.fixture(scope="module")
def locked(kafka, tmp_path_factory):
    with shared_service(kafka, tmp_path_factory.mktemp("locked"), http={"tokens": TOKENS}) as service:
        yield service


@pytest.fixture(scope="module")
def unlocked(kafka, tmp_path_factory):
    http = {"allowed_origins": [SHOP], "allowed_hosts": ["consent.example.org"], "max_body_bytes": 4096}
    with shared_service(kafka, tmp_path_factory.mktemp("unlocked"), http=http) as service:
        yield Api(service.url)


@pytest.fixture
def no_broker():
    """An address of the test's own that refuses connections."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{reserved.getsockname()[1]}"


def test_another_address_without_tokens_is_refused_before_it_is_bound(assent, no_broker, tmp_path):
    # With the port taken, an attempt to bind would fail with another message, and could open nothing.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"0.0.0.0:{taken.getsockname()[1]}"
        result = assent("run", "--listen", address, "--brokers", no_broker, check=False, timeout=60)
    assert result.returncode != 0
    assert f"refusing to listen on {address} without tokens" in result.stderr
    assert "in use" not in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("holder", [None, "wrong", *SECRETS])
def test_each_operation_needs_its_scope(locked, holder):
    api = Api(locked.url, SECRETS.get(holder, holder))
    for (method, path), needed in GUARDED.items():
        response = api.call(method, path, json={} if method in ("POST", "PUT") else None)
        if holder not in SECRETS:
            assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, 'Bearer realm="assent"'), path
        elif holder == "admin" or needed in ([], [holder]):
            assert response.status_code in (200, 400, 404), path
        else:
            assert response.status_code == 403, path
    for path in ("/healthz", "/readyz", "/metrics"):
        api.call("GET", path, 200)
    assert not any(secret in locked.log for secret in SECRETS.values())


def test_a_forms_token_records_and_learns_nothing_about_anyone(locked):
    page = Api(locked.url)
    form = {"subject": "1", "policy": "shop", "purpose": "newsletter", "status": "GIVEN"}
    assert page.refusal("POST", "/v1/consents", data=form) == (401, "unauthenticated")
    assert page.refusal("POST", "/v1/consents", data=form | {"access_token": SECRETS["admin"]}) == (
        403,
        "missing_scope",
    )
    answer = page.call("POST", "/v1/consents", 200, data=form | {"access_token": SECRETS["record"]}).json()
    assert Api(locked.url, SECRETS["read"]).check("1", after=answer["position"])["allowed"]
    assert page.refusal("GET", f"{CHECK}&access_token={SECRETS['read']}") == (401, "unauthenticated")
    assert not any(
        SECRETS["record"].encode() in record.value for record in locked.space.kafka.read(locked.space.topic("consents"))
    )


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Origin": "https://example.net"}, "foreign_origin"),
        ({"Origin": "null"}, "foreign_origin"),
        ({"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}, "foreign_origin"),
        ({"Sec-Fetch-Site": "cross-site"}, "foreign_origin"),
        ({"Host": "example.net", "Origin": "http://example.net", "Sec-Fetch-Site": "same-origin"}, "foreign_host"),
    ],
)
def test_a_foreign_page_can_neither_record_nor_read(unlocked, headers, code):
    for method, path in [*GUARDED, ("GET", "/v1/status"), ("GET", "/metrics")]:
        body = events.given("unwilling") if method == "POST" else None
        assert unlocked.refusal(method, path, headers=headers, data=body) == (403, code), path
    assert "Access-Control-Allow-Origin" not in unlocked.call("OPTIONS", "/v1/consents", headers=headers).headers
    assert (
        unlocked.check("unwilling", after=unlocked.record(events.withdrawn("unwilling", purpose="ads")))["reason"]
        == "no_consent"
    )


def test_an_allowed_page_records_and_reads_but_does_not_administer(unlocked):
    page = {"Origin": SHOP, "Sec-Fetch-Site": "cross-site"}
    answers = [
        unlocked.call("OPTIONS", "/v1/consents", 204, headers=page | {"Access-Control-Request-Method": "POST"}),
        unlocked.call("POST", "/v1/consents", 200, headers=page, json=events.given(1)),
        unlocked.call("GET", CHECK, 200, headers=page),
        unlocked.call("POST", "/v1/policies", 403, headers=page, json=events.policy("v2")),
    ]
    assert [answer.headers["Access-Control-Allow-Origin"] for answer in answers] == [SHOP] * 4
    assert {answer.headers["Cache-Control"] for answer in answers} == {"no-store"}
    unlocked.call("GET", CHECK, 200, headers={"Host": "consent.example.org"})


def test_bodies_are_limited_and_every_error_is_a_problem(unlocked):
    for method, path in [key for key in GUARDED if key[0] in ("POST", "PUT")]:
        assert unlocked.refusal(method, path, data=b" " * 4097) == (413, "too_large")
        assert unlocked.refusal(method, path, data=b" " * (8 << 20)) == (413, "too_large")
        assert unlocked.refusal(method, path, data=iter([b" " * 3000] * 2)) == (413, "too_large")
        for garbage in (b"", b"{", b"[" * 4000, b"\xff\xfe\xfd", b"null"):
            assert unlocked.refusal(method, path, data=garbage, headers={"Content-Type": "application/json"}) == (
                400,
                "invalid",
            )
    xml = {"data": "<consent/>", "headers": {"Content-Type": "text/xml"}}
    assert unlocked.refusal("POST", "/v1/consents", **xml) == (415, "unsupported_media_type")
    assert unlocked.refusal("GET", "/v1/datasets/%ff") == (400, "invalid")
    assert unlocked.refusal("GET", "/nowhere") == (404, "not_found")
    assert unlocked.refusal("GET", f"{CHECK}&afer=0:1") == (400, "invalid")


def test_rates_are_limited_and_a_flood_of_grants_lets_a_withdrawal_through(serve):
    api = Api(serve(http={"reads_per_second": 1, "writes_per_second": 1}).ready().url)

    def flood(method, path, **options):
        return until(lambda: (answer := api.call(method, path, **options)).status_code == 429 and [answer], "a 429")[0]

    assert flood("GET", CHECK).headers["Retry-After"] == "1"
    assert flood("POST", "/v1/consents", json=events.given(1)).json()["recorded"] == 0
    api.record(events.withdrawn(1))
    api.call("GET", "/readyz", 200)


def test_the_wait_for_a_position_is_bounded_and_without_kafka_nothing_is_acknowledged(unlocked, serve, no_broker):
    orphan = Api(serve(brokers=no_broker).url)
    orphan.call("GET", "/healthz", 200)
    for path in ("/readyz", CHECK, "/v1/explain?subject=1", "/v1/receipt?subject=1", "/v1/datasets/news/content"):
        assert orphan.refusal("GET", path) == (503, "stale")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(unlocked.refusal, "GET", f"{CHECK}&after=0:999999")
        assert orphan.refusal("POST", "/v1/consents", json=events.given(1)) == (503, "kafka_unavailable")
        assert waiting.result() == (503, "behind")


def test_a_view_that_goes_stale_answers_503_and_never_yes(serve, space, kafka):
    api = Api(serve(service={"max_staleness": "2s"}).ready().url)
    api.publish(events.policy())
    after = api.record(events.given(1))
    until(lambda: api.call("GET", f"{CHECK}&after={after}").json().get("allowed"), "a yes")

    # An open transaction hides the withdrawal from the view, though Kafka has it.
    producer = kafka.producer(transactional_id=space.prefix)
    producer.init_transactions()
    producer.begin_transaction()
    partition = int(after.split(":")[0])
    producer.produce(space.topic("consents"), b"{}", partition=partition)
    producer.flush()
    space.send("consents", events.withdrawn(1), partition=partition)
    until(lambda: api.call("GET", "/readyz").status_code == 503, "the view to go stale")
    assert api.refusal("GET", CHECK) == (503, "stale")
    assert api.refusal("POST", "/v1/check", json={"policy": "shop", "purpose": "ads", "subjects": [1]}) == (
        503,
        "stale",
    )
    api.record(events.withdrawn(2))

    producer.abort_transaction()
    assert until(lambda: api.call("GET", CHECK).json().get("reason"), "an answer") == "withdrawn"


def test_a_withdrawal_counts_though_its_sender_hangs_up(unlocked):
    body = json.dumps(events.withdrawn("hasty"))
    with socket.create_connection(("127.0.0.1", urlsplit(unlocked.url).port)) as connection:
        connection.sendall(f"POST /v1/consents HTTP/1.1\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
    until(lambda: unlocked.check("hasty")["reason"] == "withdrawn", "the withdrawal")


def test_clients_that_stall_fill_the_connections_only_until_they_time_out(locked):
    address = urlsplit(locked.url)
    with contextlib.ExitStack() as stack:

        def begin(request):
            connection = stack.enter_context(socket.create_connection((address.hostname, address.port), PATIENCE))
            connection.sendall(request)
            return connection

        stalled = [begin(b"GET /healthz HTTP/1.1\r\n") for _ in range(512)]
        waiting = begin(f"GET /healthz HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
        waiting.settimeout(1)
        with pytest.raises(TimeoutError):
            waiting.recv(1)
        waiting.settimeout(PATIENCE)
        assert waiting.recv(12, socket.MSG_WAITALL) == b"HTTP/1.1 200"
        assert stalled[-1].recv(12, socket.MSG_WAITALL) in (b"", b"HTTP/1.1 408")
