"""MySQL as a source, on a real server."""

import subprocess
import threading

import pyoxigraph as ox
import pytest

from support import events, rows
from support.certificates import self_signed
from support.mysql import PASSWORD, MySql
from support.wait import until

TABLE = "CREATE TABLE t (id int, email text); INSERT INTO t VALUES (9, 'secret'), (1, 'a@example.org'), (2, NULL);"


@pytest.fixture(scope="module")
def mysql():
    with MySql() as server:
        yield server


def query(sql):
    return {"table": f"rr:sqlQuery {ox.Literal(sql)}", "flags": ["--allow-queries"]}


def test_a_table_gives_its_committed_rows_whatever_the_server_is_set_to(mysql, tmp_path):
    name = mysql.database(TABLE)
    with mysql.connect(name) as writer:
        writer.begin()
        writer.cursor().execute("DELETE FROM t")
        assert rows.values(tmp_path, mysql.url(name)) == {"a@example.org"}


def test_values_have_their_natural_datatypes(mysql, tmp_path):
    cases = [
        ("bigint unsigned", "18446744073709551615", "18446744073709551615", "integer"),
        ("bigint", "-9007199254740993", "-9007199254740993", "integer"),
        ("decimal(40,2)", "-123456789012345678901234567890.50", "-123456789012345678901234567890.50", "decimal"),
        ("float", "70.22", "7.022E1", "double"),
        ("double", "0.1", "1.0E-1", "double"),
        ("boolean", "true", "true", "boolean"),
        ("tinyint", "1", "1", "integer"),
        ("bit(1)", "0", "false", "boolean"),
        ("bit(12)", "257", "257", "integer"),
        ("year", "1971", "1971", "integer"),
        ("date", "'1971-01-14'", "1971-01-14", "date"),
        ("date", "'0000-00-00'", "0000-00-00", "string"),
        ("time(3)", "'10:00:01.5'", "10:00:01.5", "time"),
        ("time", "'-100:00:00'", "-100:00:00", "string"),
        ("datetime", "'2025-01-14 00:00:00'", "2025-01-14T00:00:00", "dateTime"),
        ("timestamp(6)", "'2025-01-14 10:00:00.00001'", "2025-01-14T04:30:00.00001Z", "dateTime"),
        ("varchar(9)", "' é😀\"'", ' é😀"', "string"),
        ("varchar(9) CHARACTER SET latin1", "'é'", "é", "string"),
        ("varchar(9) COLLATE utf8mb4_bin", "'é'", "é", "string"),
        ("enum('no','yes')", "'yes'", "yes", "string"),
        ("json", "'[1, \"é\"]'", '[1, "é"]', "string"),
        ("varbinary(2)", "x'00ff'", "00FF", "hexBinary"),
    ]
    columns = {f"c{n}": case for n, case in enumerate(cases)}
    name = mysql.database(f"""CREATE TABLE t (id int, {", ".join(f"{c} {case[0]}" for c, case in columns.items())});
        INSERT INTO t VALUES (1, {", ".join(case[1] for case in cases)})""")
    assert rows.terms(tmp_path, mysql.url(name), columns) == [case[2:] for case in cases]


def test_names_stay_names(mysql, tmp_path):
    name = mysql.database(
        f"{TABLE} CREATE TABLE `Order` (Id int, `e`` FROM t; #` text); INSERT INTO `Order` VALUES (1, 'x')"
    )
    odd = {"columns": ['"e` FROM t; #"'], "table": f'rr:tableName "{name}.Order"'}
    assert rows.values(tmp_path, mysql.url(""), **odd) == {"x"}
    assert "doesn't exist" in rows.refusal(tmp_path, mysql.url(name), table='rr:tableName "t`; DROP TABLE `t"')
    assert "no column `mail`; the columns are id, email" in rows.refusal(tmp_path, mysql.url(name), columns=["mail"])


def test_a_query_only_reads_and_its_errors_quote_no_value(mysql, tmp_path):
    name = mysql.database(f"""{TABLE} SET GLOBAL log_bin_trust_function_creators = 1; CREATE TABLE u (id int);
        CREATE FUNCTION note() RETURNS int BEGIN INSERT INTO u VALUES (1); RETURN 1; END;
        CREATE FUNCTION fail(e text) RETURNS int BEGIN SIGNAL SQLSTATE '42000' SET MESSAGE_TEXT = e; RETURN 1; END""")
    url = mysql.url(name)
    assert rows.values(tmp_path, url, **query("SELECT id, upper(email) email FROM t -- all\n;")) == {"A@EXAMPLE.ORG"}
    assert "READ ONLY" in rows.refusal(tmp_path, url, **query("SELECT note() id, 'x' email"))
    several = "SELECT 1 id, 2 email) t; SET SESSION TRANSACTION READ WRITE; DELETE FROM t; SELECT * FROM (SELECT 1"
    assert "syntax" in rows.refusal(tmp_path, url, **query(several))
    assert "1644" in rows.refusal(tmp_path, url, **query("SELECT id, fail(email) email FROM t"))
    assert mysql.sql("SELECT (SELECT count(*) FROM t), (SELECT count(*) FROM u)", name) == (3, 0)


def test_a_server_that_gives_no_row_in_time_is_given_up_on(mysql, tmp_path):
    url = f"mariadb://admin@127.0.0.1:{mysql.port}/{mysql.database(TABLE)}"
    env = {f"ASSENT_SOURCES__T__{key}": value for key, value in {"LOCATION": url, "PASSWORD": PASSWORD}.items()}
    assert rows.values(tmp_path, url, env=env) == {"a@example.org"}
    env["ASSENT_SOURCES__T__TIMEOUT"] = "1s"
    assert "`timeout`" in rows.refusal(tmp_path, url, env=env, **query("SELECT id, sleep(500) email FROM t"))
    sleeping = "SELECT count(*) FROM information_schema.processlist WHERE state = 'User sleep'"
    until(lambda: mysql.sql(sleeping) == (0,), "the query to be ended")
    with mysql.frozen():
        assert "`timeout`" in rows.refusal(tmp_path, url, env=env)


def test_a_connection_that_is_cut_midway_gives_no_shorter_table(mysql, tmp_path):
    def cut():
        sleeper = "SELECT id FROM information_schema.processlist WHERE state = 'User sleep'"
        mysql.sql(f"KILL {until(lambda: mysql.sql(sleeper), 'the last row')[0]}")

    url = mysql.url(mysql.database(TABLE))
    (cutter := threading.Thread(target=cut)).start()
    rows.refusal(tmp_path, url, **query("SELECT id, if(id = 2, sleep(60), repeat('x', 99999)) email FROM t"))
    cutter.join()


def test_tls_and_a_grant_on_single_columns(mysql, tmp_path):
    name = mysql.database(f"""{TABLE} ALTER TABLE t ADD salary int;
        CREATE USER by_tls IDENTIFIED BY '{PASSWORD}' REQUIRE SSL;
        CREATE USER by_certificate IDENTIFIED BY '{PASSWORD}' REQUIRE X509;
        GRANT SELECT (id, email) ON t TO by_tls, by_certificate""")
    ca, (other, _) = mysql.certificate, self_signed(tmp_path, "other")
    bundle = ["-in", ca, "-inkey", ca.with_suffix(".key"), "-out", tmp_path / "client.p12", "-passout", "pass:"]
    subprocess.run(["openssl", "pkcs12", "-export", *bundle], check=True)
    accepted = [
        mysql.url(name, "by_tls"),
        mysql.url(name, query="ssl-mode=DISABLED"),
        mysql.url(name, "by_tls", f"ssl-mode=VERIFY_IDENTITY&ssl-ca={ca}"),
        mysql.url(name, "by_certificate", f"ssl-ca={ca}&ssl-identity=client.p12"),
    ]
    for url in accepted:
        assert rows.values(tmp_path, url) == {"a@example.org"}
    refused = [
        (mysql.url(name, "by_tls", "ssl-mode=disabled"), "Access denied"),
        (mysql.url(name, "by_certificate", "ssl-mode=required"), "Access denied"),
        (mysql.url(name, "by_tls", "ssl-mode=verify_identity"), "certificate verify failed"),
        (mysql.url(name, "by_tls", f"ssl-ca={other}"), "certificate verify failed"),
        (mysql.url(name, "by_tls", f"ssl-mode=verify_ca&ssl-ca={ca}"), "use ssl-mode=verify_identity"),
        (mysql.url(name, query="useSSL=true"), "no parameters but"),
    ]
    for url, cause in refused:
        assert cause in rows.refusal(tmp_path, url)


def test_a_reload_that_commits_as_it_goes_takes_no_row_out_of_a_dataset(mysql, serve, space):
    fill = "INSERT INTO customers VALUES " + ", ".join(
        f"({id}, '{to}')" for id, to in events.addresses(range(400)).items()
    )
    name = mysql.database(f"CREATE TABLE customers (id int, email text); {fill}")
    source = {"location": mysql.url(name), "refresh": "200ms", "settle": "2s"}
    service = serve(sources={"customers": source}, service={"slots": 1}).ready()
    space.send("policies", events.policy())
    space.send("consents", *(events.given(id, at=1_740_000_000) for id in (1, 2, 3)))
    space.request("news")
    until(lambda: len(space.content("news")) == 3, "the rows")

    def is_noticed():
        mysql.sql("INSERT INTO customers VALUES (1000, 'other@example.org')", name)
        return "middle of a reload" in service.log

    mysql.sql("TRUNCATE customers", name)
    until(is_noticed, "the reload to be noticed", every=0.2)
    mysql.sql(f"{fill.replace('(3, ', '(1003, ')}", name)
    until(lambda: len(space.content("news")) == 2, "the row that the reload left out to go")
    assert [record.key.decode().split("#")[1] for record in space.records("news") if record.value is None] == ["3"]
