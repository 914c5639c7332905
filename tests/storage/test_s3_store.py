"""What is settled before any request is sent."""

import os

import botocore.session
import pytest

from solarcompute.storage import s3_store
from solarcompute.storage.proxies import is_loopback


@pytest.fixture
def no_aws_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "KEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret")


def test_aws_itself_keeps_its_checksums(no_aws_settings):
    assert s3_store.Store().client().meta.config.request_checksum_calculation == "when_supported"


@pytest.mark.parametrize(("vendor", "expected"), [("Amazon EC2\n", True), ("LENOVO\n", False)])
def test_an_instance_role_is_waited_for_only_on_ec2(no_aws_settings, monkeypatch, tmp_path, vendor, expected):
    (tmp_path / "sys_vendor").write_text(vendor)
    monkeypatch.setattr(s3_store, "_EC2_MARKS", {tmp_path / "absent": "ec2", tmp_path / "sys_vendor": "Amazon EC2"})
    assert bool(s3_store._metadata_url(botocore.session.get_session())) == expected


def test_which_hosts_are_this_machine():
    here = ["127.0.0.1", "127.1.2.3", "[::1]", "[::ffff:127.0.0.1]", "0.0.0.0", "Localhost.", "ray.localhost"]
    elsewhere = ["10.0.0.1", "[2001:db8::1]", "localhost.example", "127.0.0.1.example", "notlocalhost"]
    assert [host for host in here + elsewhere if is_loopback(f"http://{host}:8265")] == here
