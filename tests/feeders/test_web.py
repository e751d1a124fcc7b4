import logging

import pytest

from feeders.errors import InputError
from feeders.services import web
from feeders.services.web import DownloadError, WebClient
from tests.stand_in import Answer, StandIn


@pytest.fixture
def server():
    with StandIn() as stand_in:
        stand_in.files["/s3cret"] = "fine"
        yield stand_in


def test_a_secret_shows_in_no_message_log_or_repr(server, caplog):
    caplog.set_level(logging.DEBUG)
    address = server.url.replace("//", "//user:s3cret@") + "/s3cret?key=s3cret"
    with WebClient("s3cret") as client, pytest.raises(DownloadError, match="HTTP 404") as failure:
        client.get(address)
    with pytest.raises(InputError, match="line break") as refusal:
        WebClient("s3cret\nmore")
    assert "s3cret" not in f"{failure.value} {refusal.value} {client} {caplog.text}"


def test_a_token_is_not_carried_along_a_redirect(server):
    server.fail("/moved", Answer(302, headers={"Location": "/s3cret"}))
    with WebClient("s3cret") as client, pytest.raises(DownloadError, match="HTTP 302"):
        client.get(f"{server.url}/moved")
    assert server.requests == ["/moved"]


def test_a_server_is_given_the_rest_that_it_asks_for(server, monkeypatch):
    waits = []
    monkeypatch.setattr(web, "sleep", waits.append)
    server.fail("s3cret", *(Answer(429, headers={"Retry-After": s}) for s in ("3", "200")))
    with WebClient() as client, pytest.raises(DownloadError, match="HTTP 429"):
        client.get(f"{server.url}/s3cret")
    assert [wait for wait in waits if wait] == [3] and len(server.requests) == 2


def test_an_answer_past_the_limit_is_refused_once(server):
    with WebClient(largest_bytes=3) as client, pytest.raises(DownloadError, match="limit of 3"):
        client.get(f"{server.url}/s3cret")
    assert len(server.requests) == 1
