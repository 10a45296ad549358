import io
import json
import re
import shutil
import signal
import socket
import ssl
import subprocess
from pathlib import Path

import httpx
import pytest
from fastapi import HTTPException

from ems.web.accounts import Accounts
from ems.web.sessions import FREE_TRIES, Sessions
from models.errors import InputError
from tests.daemon_rig import SITE, ems_process
from tests.support import ROOT, free_port, program, run_ems, wait_for
from tests.web_rig import PATIENCE_S, answers, as_bearer, console

SESSION, DRAFTS = "/api/v1/session", "/api/v1/site/drafts"
VILLAGE = {"name": "village"}
PASSWORD = "correct horse battery"


def routes(client, *methods):
    paths = client.get("/openapi.json").json()["paths"]
    return [
        (method, re.sub(r"\{\w+\}", "x", path))
        for path, operations in paths.items()
        for method in operations
        if method in methods and path.startswith("/api") and (path != SESSION or method == "delete")
    ]


def test_every_changing_route_refuses_a_caller_who_is_not_signed_in():
    with console() as client:
        changing = routes(client, "post", "put", "patch", "delete")
        assert len(changing) >= 11
        for method, path in changing:
            assert client.request(method, path, json={}).status_code == 401, path
            made_up = {"Cookie": "ems_session_8780=guess", "X-EMS-Console": "1"}
            assert client.request(method, path, json={}, headers=made_up).status_code == 401, path
        as_bearer(client)
        assert all(client.request(method, path, json={}).status_code != 401 for method, path in changing)


def test_beyond_loopback_reading_needs_a_login_too():
    with console(url="http://ems.test:8780", host="0.0.0.0", names=["ems.test"]) as client:
        for method, path in routes(client, "get"):
            assert client.request(method, path).status_code == 401, path
        assert client.get(SESSION).json() == {"user": None, "role": None, "site": None}
        assert client.get("/api/v1/site", headers={"Host": "localhost"}).status_code == 401
        client.post(SESSION, json={"password": client.token})
        assert client.get("/api/v1/site").status_code == 200


def test_on_loopback_reading_is_open_except_through_a_proxy():
    with console(names=["ems.test"]) as client:
        assert client.get("/api/v1/site").status_code == 200
        assert client.get("/api/v1/site", headers={"Host": "ems.test"}).status_code == 401
        assert client.get("/api/v1/site", headers={"X-Forwarded-For": "192.0.2.1"}).status_code == 401


def test_foreign_hosts_and_other_sites_are_refused():
    with console() as client:
        for host in ("other.test", "127.0.0.1.other.test", "[", ""):
            assert as_bearer(client).get("/", headers={"Host": host}).status_code == 400
        del client.headers["Authorization"]
        cookie = client.post(SESSION, json={"password": client.token}).headers["set-cookie"]
        assert "HttpOnly" in cookie and "SameSite=strict" in cookie and client.token not in cookie
        assert client.post(DRAFTS, data=VILLAGE).status_code == 403
        client.headers["X-EMS-Console"] = "1"
        assert (
            client.post(DRAFTS, data=VILLAGE, headers={"Origin": "http://127.0.0.1:8780"}).status_code == 200
        )
        for other in ({"Origin": "http://127.0.0.1:9"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
            assert client.post(DRAFTS, data=VILLAGE, headers=other).status_code == 403
            assert client.post(SESSION, json={"password": client.token}, headers=other).status_code == 403
            assert client.get("/api/v1/site", headers=other).status_code == 403
        assert "frame-ancestors 'none'" in client.get("/").headers["content-security-policy"]
        kept = dict(client.cookies)
        client.delete(SESSION)
        client.cookies.update(kept)
        assert client.post(DRAFTS, data=VILLAGE).status_code == 401


def test_there_is_no_default_password_and_secrets_are_private(monkeypatch):
    with console() as client:
        assert client.post(SESSION, json={"name": "admin", "password": ""}).status_code == 401
        assert client.token != Accounts(Path("other")).token_path.read_text().strip()
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\n"))
        assert run_ems("password", "ana", "--state", "state").code == 0
        assert client.post(SESSION, json={"name": "ana", "password": PASSWORD}).json() == {"user": "ana"}
        for path in Path("state/console").iterdir():
            assert path.stat().st_mode & 0o077 == 0 and PASSWORD not in path.read_text()
        assert PASSWORD not in client.post(SESSION, json={"name": 1, "password": [PASSWORD]}).text
        assert run_ems("password", "ana", "--state", "state", "--remove").code == 0
        assert client.get(SESSION).json()["user"] is None
        monkeypatch.setattr("sys.stdin", io.StringIO("short\n"))
        assert "at least 10" in run_ems("password", "ana", "--state", "state").err


def test_guessing_must_wait_ever_longer_and_sessions_and_tickets_run_out(monkeypatch):
    now_s, accounts = [0.0], Accounts(Path("console"))
    monkeypatch.setattr(accounts, "identify", lambda name, password: name if password == "right" else None)
    sessions = Sessions(accounts, 1, lambda: now_s[0])

    def status(password, name="ana", address="a"):
        with pytest.raises(HTTPException) as refusal:
            sessions.sign_in(name, password, address)
        return refusal.value.status_code

    assert [status("wrong") for _ in range(FREE_TRIES)] == [401] * FREE_TRIES
    assert status("right") == status("right", name="eva") == status("right", address="b") == 429
    now_s[0] += 16
    assert status("wrong") == 401
    now_s[0] += 16
    assert status("right") == 429
    now_s[0] += 16
    _, key = sessions.sign_in("ana", "right", "a")
    assert sessions.user_of(key) == "ana"
    ticket = sessions.new_ticket()
    assert sessions.sign_in("", ticket, "a")[0] == "token" and status(ticket, "") == 401
    ticket = sessions.new_ticket()
    now_s[0] += 3601
    assert sessions.user_of(key) is None and status(ticket, "") == 401


def test_guessing_the_token_is_slowed_too():
    with console() as client:
        codes = [client.post(DRAFTS, headers={"Authorization": "Bearer no"}).status_code for _ in range(7)]
        assert codes == [401] * FREE_TRIES + [429] * 2


def test_uploads_are_limited_whether_or_not_they_state_their_size():
    with console(upload_mb=0.01) as client:
        upload = httpx.Request("POST", "http://127.0.0.1", files={"files": ("log.csv", b"1" * 20_000)})
        body, kind = upload.read(), {"Content-Type": upload.headers["Content-Type"]}
        for content in (body, iter([body])):
            answer = as_bearer(client).post("/api/v1/logs", content=content, headers=kind)
            assert (answer.status_code, "console.upload_mb" in answer.text) == (413, True)
        assert client.get("/api/v1/jobs").json() == []


def test_the_first_format_of_the_users_file_still_opens():
    accounts, kept = Accounts(Path("console")), (ROOT / "tests/formats/v1/console-users.json").read_text()
    Path("console/users.json").write_text(kept)
    assert accounts.identify("ana", PASSWORD) == "ana"
    Path("console/users.json").write_text(json.dumps(json.loads(kept) | {"format_version": 3}))
    with pytest.raises(InputError, match="newer version"):
        accounts.identify("ana", PASSWORD)


def test_each_role_may_change_only_what_is_its_own_and_earlier_users_may_change_all():
    with console() as client:
        routes = [
            (method, re.sub(r"\{\w+\}", "x", path))
            for path, methods in client.get("/openapi.json").json()["paths"].items()
            for method in methods.keys() - {"get"}
            if path != SESSION
        ]
        client.headers["X-EMS-Console"] = "1"

        def allowed():
            return {
                path for method, path in routes if client.request(method, path, json=[]).status_code != 403
            }

        shutil.copy(ROOT / "tests/formats/v1/console-users.json", "state/console/users.json")
        client.post(SESSION, json={"name": "ana", "password": PASSWORD})
        assert allowed() == {path for _, path in routes}
        assert run_ems("role", "ana", "operator", "--state", "state").code == 0
        assert allowed() == {"/api/v1/actions"}
        assert json.loads(Path("state/console/users.json").read_text())["format_version"] == 2
        shutil.copy(ROOT / "tests/formats/v2/console-users.json", "state/console/users.json")
        assert (allowed(), client.get(SESSION).json()["role"]) == (set(), "viewer")
        assert client.delete(SESSION).status_code == 204
        client.context.accounts.set_password("ana", PASSWORD)
        assert client.context.accounts.role_of("ana") == "viewer"


def test_a_password_for_a_mistyped_folder_is_refused():
    refused = run_ems("password", "ana", "--state", "stat")
    assert (refused.code, "no such folder" in refused.err, Path("stat").exists()) == (2, True, False)


def test_ems_serve_needs_no_set_up():
    port = free_port()
    with ems_process("serve.log", "serve", "--port", port):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}"), "the console", PATIENCE_S)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=PATIENCE_S) as client:
            assert "/api/v1/replays" in client.get("/openapi.json").json()["paths"]
            assert client.get("/api/v1/session").json()["site"]["has_plant"] is False
        assert "Address already in use" in run_ems("serve", "--port", port).err
    assert Path("ems-out/serve/console/token").read_text().strip() not in Path("serve.log").read_text()


@pytest.mark.parametrize("signals", [[signal.SIGTERM], [signal.SIGINT, signal.SIGINT]])
def test_a_stop_during_an_upload_prints_no_traceback(signals):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with ems_process("serve.log", "serve", "--port", port) as process:
        wait_for(lambda: answers(url), "the console", PATIENCE_S)
        head = (
            f"POST /api/v1/logs HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nExpect: 100-continue\r\n"
            f"Authorization: Bearer {Path('ems-out/serve/console/token').read_text().strip()}\r\n"
            "Content-Type: multipart/form-data; boundary=b\r\nContent-Length: 1000\r\n\r\n"
        )
        with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as upload:
            upload.sendall(head.encode())
            assert b"100 Continue" in upload.recv(100)
            for ending in signals:
                process.send_signal(ending)
                wait_for(lambda: not answers(url), "the port to close")
            process.wait(PATIENCE_S)
    assert "Traceback" not in Path("serve.log").read_text()


def test_with_a_certificate_it_speaks_https():
    Path("site.toml").write_text(f'{SITE}[console]\ncert_file = "cert.pem"\nkey_file = "key.pem"\n')
    assert "Give a certificate and its key" in run_ems("serve", "site.toml").err
    flags = (
        "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=ems"
    )
    command = [program("openssl"), "req", *flags.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, check=True, capture_output=True)
    port, trust = free_port(), ssl.create_default_context(cafile="cert.pem")
    with ems_process("serve.log", "serve", "site.toml", "--port", port):
        wait_for(lambda: answers(f"https://127.0.0.1:{port}", verify=trust), "the console", PATIENCE_S)
        token = Path("ems-out/serve/console/token").read_text()
        with httpx.Client(verify=trust, trust_env=False, timeout=PATIENCE_S) as client:
            answer = client.post(f"https://127.0.0.1:{port}{SESSION}", json={"password": token})
        assert "Secure" in answer.headers["set-cookie"]
