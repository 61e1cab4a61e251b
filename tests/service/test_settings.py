import re
from pathlib import Path

import pytest
import sqlalchemy as sa

from stagewise.service import variables
from stagewise.service.settings import NAMES, SettingError, Settings


def read(**given):
    return Settings.from_environment({f"STAGEWISE_{name}": str(value) for name, value in given.items()})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"TLS_CERTIFICATE": "a.pem"}, "STAGEWISE_TLS_KEY must be set"),
        ({"TLS_CLIENT_CA": "a.pem"}, "STAGEWISE_TLS_CERTIFICATE must be set"),
        ({"TLS_CERT": "a.pem"}, "STAGEWISE_TLS_CERT is not a setting"),
        ({"TLS_KEY_FILE": "a.pem"}, "Did you mean STAGEWISE_TLS_KEY?"),
        ({"DATABSE_URL": "sqlite:///a"}, "Did you mean STAGEWISE_DATABASE_URL?"),
        ({"log_level": "INFO"}, "Did you mean STAGEWISE_LOG_LEVEL?"),
        ({"DB_URL": "sqlite:///a"}, "STAGEWISE_DB_URL is not a setting"),
        ({"TRUSTED_PROXIES": "proxy.example.org"}, "STAGEWISE_TRUSTED_PROXIES"),
        ({"PUBLIC_URL": "https://a.example/admin"}, "STAGEWISE_PUBLIC_URL"),
        ({"PUBLIC_URL": "https://a.example/x/../y"}, "STAGEWISE_PUBLIC_URL"),
        ({"PUBLIC_URL": "https://a.example/x?y"}, "STAGEWISE_PUBLIC_URL"),
        ({"KERNEL_TARGET": "fast"}, "STAGEWISE_KERNEL_TARGET"),
        ({"JOB_WORKERS": "9" * 5000}, "STAGEWISE_JOB_WORKERS"),
        ({"HTTP": "localhost:" + "9" * 5000}, "STAGEWISE_HTTP"),
        ({"DATABASE_PASSWORD": "hush"}, "STAGEWISE_DATABASE_PASSWORD needs"),
        ({"DATABASE_URL": "sqlite:///a", "DATABASE_URL_FILE": "a"}, "both set"),
        ({"DATABASE_PASSWORD_FILE": "hush"}, "STAGEWISE_DATABASE_PASSWORD_FILE must name a file"),
    ],
)
def test_a_wrong_setting_is_named(given, words):
    with pytest.raises(SettingError, match=re.escape(words)) as caught:
        read(**given)
    assert "hush" not in str(caught.value)


def test_variables_of_kubernetes_and_of_clients_pass():
    links = {"SERVICE_HOST": "x", "SERVICE_PORT_HTTP": 1, "PORT": "tcp://x:1", "DB_PORT_5432_TCP_ADDR": "x"}
    assert read(**links, HTTP_PORT="tcp://x:1", TOKEN="x", URL="x", HOST="x") == Settings()
    assert variables.unknown({"STAGEWISE_TOKEN": "x", "STAGEWISE_PORT": "tcp://x:1"}) == ["STAGEWISE_TOKEN"]


@pytest.mark.parametrize("wrapping", [b"%s", b"%s\n", b"\xef\xbb\xbf%s\r\n"])
def test_a_password_comes_from_a_file_whatever_its_characters(tmp_path, wrapping):
    password = " p@ss/wörd:%41#"
    (tmp_path / "secret").write_bytes(wrapping % password.encode())
    settings = read(DATABASE_URL="postgresql://app@db/trials", DATABASE_PASSWORD_FILE=tmp_path / "secret")
    url = sa.make_url(settings.database_url)
    assert (url.username, url.password, url.host) == ("app", password, "db")
    assert "postgresql" not in repr(settings)


@pytest.mark.parametrize("content", [b"", b"a\nb", b"\xff\xfea\0", b"a" * 70_000], ids=range(4))
def test_a_file_that_holds_no_secret_is_refused(tmp_path, content):
    (tmp_path / "secret").write_bytes(content)
    with pytest.raises(SettingError, match="STAGEWISE_DATABASE_URL_FILE"):
        read(DATABASE_URL_FILE=tmp_path / "secret")


def test_the_manual_has_every_setting_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert set(re.findall(r"STAGEWISE_[A-Z_]+", manual)) == NAMES
