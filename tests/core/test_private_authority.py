"""Servers of the test's own, with certificates from an authority that plain `openssl req -x509` made."""

import socketserver
import ssl
import subprocess
import threading
from contextlib import suppress

import pytest
from redis import ConnectionError

from app.core.redis_link import RedisLink
from app.webhooks.sender import send
from tests.harness.programs import program
from tests.harness.receiver import Receiver

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"


@pytest.fixture(autouse=True)
def as_strict_as_python_3_13(monkeypatch):
    def create(*arguments, create=ssl.create_default_context, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create)


@pytest.fixture
def tls(tmp_path):
    """A server's, for `localhost`. The authority is in `ca`, and one that did not sign it in `other`."""
    (tmp_path / "names").write_text("subjectAltName=DNS:localhost")
    for command in (
        f"req -x509 {NEW_KEY} -subj /CN=other -keyout other.key -out other",
        f"req -x509 {NEW_KEY} -subj /CN=ca -keyout ca.key -out ca",
        f"req {NEW_KEY} -subj /CN=localhost -keyout key -out request",
        "x509 -req -in request -CA ca -CAkey ca.key -set_serial 1 -extfile names -out certificate",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    return context


def test_a_webhook_reaches_it_only_by_its_name_and_its_authority(make_site, tls, tmp_path):
    def status(name, authority):
        site = make_site(webhook_ca_file=tmp_path / authority, webhook_allow="127.0.0.1")
        site.names[name] = ["127.0.0.1"]
        return send(site.services, f"https://{name}:{receiver.port}/", "whsec_c2VjcmV0", "msg_1", b"{}").status_code

    with Receiver(tls) as receiver:
        assert [status("localhost", "ca"), status("localhost", "other"), status("else.test", "ca")] == [204, None, None]


def test_so_does_a_redis_client(tls, tmp_path, cleanup):
    class Pong(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), tls.wrap_socket(self.request, server_side=True) as client:
                client.recv(1024)
                client.sendall(b"+PONG\r\n")

    def ping(name, authority, more=""):
        url = f"rediss://{name}:{server.server_address[1]}?ssl_ca_certs={tmp_path / authority}{more}"
        return RedisLink(url).client().ping()

    server = cleanup.enter_context(socketserver.TCPServer(("127.0.0.1", 0), Pong))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    cleanup.callback(server.shutdown)
    assert ping("localhost", "ca")
    strict = "&ssl_include_verify_flags=VERIFY_X509_STRICT"
    for refused in (("localhost", "other"), ("127.0.0.1", "ca"), ("localhost", "ca", strict)):
        with pytest.raises(ConnectionError, match="CERTIFICATE_VERIFY_FAILED"):
            ping(*refused)
