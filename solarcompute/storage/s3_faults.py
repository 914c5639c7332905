"""What a failed S3 request means: its cause, its remedy, and whether waiting can mend it."""

import os
import re
import ssl
from dataclasses import dataclass, replace
from typing import Any, Literal

import urllib3
from botocore import exceptions
from botocore.parsers import ResponseParserError

from solarcompute.errors import InputError, SolarcomputeError, StorageError
from solarcompute.storage.proxies import host_and_port, proxy_advice
from solarcompute.storage.s3_store import Store, proxy_for

Action = Literal["list", "read", "write", "delete"]

_PASSING_CODES = {"SlowDown", "RequestTimeout", "ConditionalRequestConflict", "OperationAborted"}
_PASSING_CODES |= {"Throttling", "TooManyRequestsException", "IDPCommunicationError"}  # from STS and SSO
_PASSING_CODES |= {"ThrottlingException", "KMS.ThrottlingException"}
_CREDENTIAL_CODES = {"InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken"}
_CREDENTIAL_OPERATIONS = ("AssumeRole", "GetRoleCredentials", "CreateToken", "CreateOAuth2Token")
_ROLE_SOURCES = ("iam-role", "container-role")
# botocore wraps only some of the faults that come while a body is being read.
_NETWORK_ERRORS = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.FlexibleChecksumError,
    ResponseParserError,
    urllib3.exceptions.HTTPError,
    ssl.SSLError,
    ConnectionError,
    TimeoutError,
)
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_CREDENTIALS_ADVICE = "Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
_CREDENTIALS_PROXY_ADVICE = "Check it, or add the source of AWS credentials (169.254.169.254 on EC2) to NO_PROXY."
_RENEWAL_ADVICE = "Renew them, and run the job again to resume it."
_KEY_ADVICE = "It must be enabled, and the AWS credentials need kms:GenerateDataKey and kms:Decrypt on it."
_OUTAGE_ADVICE = "When it is back, run the job again to resume it."


@dataclass(frozen=True)
class Lasting:
    kind: type[SolarcomputeError]
    message: str


@dataclass(frozen=True)
class Passing:
    culprit: str
    cause: str
    remedy: str
    may_be_wrong_setting: bool = False


def error_code(error: Any) -> str:
    """botocore gives the HTTP status instead if the reply is not S3's own, as from a proxy."""
    return str(error.response.get("Error", {}).get("Code") or _status(error))


def diagnose(error: Exception, store: Store, action: Action, bucket: str, key: str) -> Lasting | Passing | None:
    """None for an error that is not the store's or the settings'."""
    if isinstance(error, exceptions.ClientError):
        if error.operation_name.startswith(_CREDENTIAL_OPERATIONS):
            return _with_reply(_role_refused(error), error)
        return _with_reply(_refused(error, store, action, bucket, key), error)
    if isinstance(error, _NETWORK_ERRORS):
        return _unreachable(error, store)
    if isinstance(error, exceptions.NoCredentialsError | exceptions.MetadataRetrievalError):
        return _no_credentials(store)
    if isinstance(error, exceptions.CredentialRetrievalError):
        source, cause = error.kwargs["provider"], _without_passwords(error.kwargs["error_msg"]).strip()[:300]
        return Passing(f"the source of AWS credentials, {source},", cause, _OUTAGE_ADVICE, source == "custom-process")
    if isinstance(error, RuntimeError) and "credentials are still expired" in str(error):  # it has no class of its own
        return Passing("the source of AWS credentials", "it gives expired ones", _RENEWAL_ADVICE, True)
    if isinstance(error, exceptions.PartialCredentialsError):
        return Lasting(InputError, f"no AWS credentials were found. {_CREDENTIALS_ADVICE}")
    if isinstance(error, exceptions.BotoCoreError | ValueError):
        # A login that lapses during a job was not a bad input.
        kind = StorageError if store.has_answered else InputError
        return Lasting(kind, f"the AWS settings are unusable: {_without_passwords(error)}")
    return None


def _with_reply(fault: Lasting | Passing, error: Any) -> Lasting | Passing:
    """Add the server's own words, which know more than any guess of ours."""
    reply = _without_passwords(" ".join(_reply(error).split()))
    if not reply or error_code(error).isdigit():  # then botocore made it up from the status
        return fault
    quoted = f' The server said: "{reply[:600]}"'
    if isinstance(fault, Lasting):
        return replace(fault, message=fault.message + quoted)
    return replace(fault, remedy=fault.remedy + quoted)


def _reply(error: Any) -> str:
    return str(error.response.get("Error", {}).get("Message") or "")


def _refused(error: Any, store: Store, action: Action, bucket: str, key: str) -> Lasting | Passing:
    code, host = error_code(error), host_and_port(store.url)
    if code.isdigit() and store.proxy:
        route = f"{host}, through the proxy {store.proxy},"
        if _may_pass(error):
            return Passing(route, code, proxy_advice(store.url), True)
        return Lasting(StorageError, f"the request to {route} was refused ({code}). {proxy_advice(store.url)}")
    if _may_pass(error):
        return Passing(host, code, _OUTAGE_ADVICE, code.isdigit())
    if code == "NoSuchBucket":
        return Lasting(InputError, f"the bucket '{bucket}' does not exist. Create it, or check its name.")
    # S3 has one code for every denial, and only its text says whose it was.
    if code.startswith("KMS.") or (code == "AccessDenied" and re.search(r"\bkms:|KMS key", _reply(error))):
        return Lasting(InputError, f"the KMS key that encrypts it cannot be used ({code}). {_KEY_ADVICE}")
    if code == "AccessDenied" and "explicit deny" in _reply(error):
        return Lasting(
            InputError, f"a policy forbids the AWS credentials to {action} it ({code}), whatever they are granted."
        )
    if code in ("AccessDenied", "403"):
        return Lasting(InputError, _denial(code, action, bucket, key))
    # A signature that served for other requests fails on a write because of how the body is sent.
    if code in _CREDENTIAL_CODES and not (code == "SignatureDoesNotMatch" and action == "write" and store.has_answered):
        return _credentials_refused(code, store)
    remedy = "Check AWS_ENDPOINT_URL and AWS_DEFAULT_REGION."
    if action == "write" and store.sends_checksums:
        remedy = "It may not accept CRC32 checksums: set AWS_REQUEST_CHECKSUM_CALCULATION=when_required."
    elif action == "write":
        remedy = "If it demands checksums, as Object Lock does, set AWS_REQUEST_CHECKSUM_CALCULATION=when_supported."
    if store.is_aws and code != "SignatureDoesNotMatch":
        remedy = "Look that code up in S3's list of errors, and check the bucket's region and settings."
    return Lasting(StorageError, f"{host} refused to {action} it ({code}). {remedy}")


def _denial(code: str, action: Action, bucket: str, key: str) -> str:
    if action == "list":
        return f"the AWS credentials may not list the bucket '{bucket}' ({code}). They need s3:ListBucket on it."
    right = {"read": "s3:GetObject", "write": "s3:PutObject", "delete": "s3:DeleteObject"}[action]
    message = f"the AWS credentials may not {action} at this path ({code}). "
    message += (
        f"If a KMS key encrypts the bucket, check that. Otherwise choose another path, or grant them {right} here."
    )
    if not key.startswith(("runs/", "inputs/") if action == "read" else "runs/"):
        message += f" The supplied AWS deployment allows outputs only under s3://{bucket}/runs/"
        message += ", and inputs there or under inputs/." if action == "read" else "."
    return message


def _credentials_refused(code: str, store: Store) -> Lasting | Passing:
    store.forget_credentials()
    # While a role's endpoint is down, botocore goes on signing with the credentials that have expired.
    role_expired = code == "ExpiredToken" and store.credential_source in _ROLE_SOURCES
    if role_expired or (store.has_answered and store.credential_source != "env"):
        return Passing("the AWS credentials", code, _RENEWAL_ADVICE)
    if store.has_answered:
        return Lasting(StorageError, f"the store no longer accepts the AWS credentials ({code}). {_RENEWAL_ADVICE}")
    return Lasting(InputError, f"the store refused the AWS credentials ({code}). {_CREDENTIALS_ADVICE}")


def _role_refused(error: Any) -> Lasting | Passing:
    service = f"the service that issues the AWS credentials ({error.operation_name})"
    if _may_pass(error):
        return Passing(service, error_code(error), _OUTAGE_ADVICE)
    return Lasting(InputError, f"{service} refused ({error_code(error)}). Check the role, and who may assume it.")


def _no_credentials(store: Store) -> Lasting | Passing:
    if store.metadata_url:
        remedy = f"Check that this machine has an instance profile. Or: {_CREDENTIALS_ADVICE}"
        if proxy := proxy_for(store.metadata_url):
            remedy = f"It was asked through the proxy {proxy}. {proxy_advice(store.metadata_url)}"
        return Passing("the instance metadata service", "it gave no AWS credentials", remedy)
    if store.has_answered:
        return Passing("the source of AWS credentials", "it no longer gives any", _RENEWAL_ADVICE)
    return Lasting(InputError, f"no AWS credentials were found. {_CREDENTIALS_ADVICE}")


def _unreachable(error: Any, store: Store) -> Passing:
    url, cause = getattr(error, "kwargs", {}).get("endpoint_url") or store.url, type(error).__name__
    host = host_and_port(url) or "the store"
    if isinstance(error, exceptions.ProxyConnectionError):
        remedy = proxy_advice(store.url) if store.proxy else _CREDENTIALS_PROXY_ADVICE
        return Passing(f"the proxy {host_and_port(error.kwargs['proxy_url'])}", cause, remedy, True)
    if not host.endswith(host_and_port(store.url)):  # not even with the bucket's name before it
        return Passing(host, cause, f"Check the network. {_OUTAGE_ADVICE}", True)
    remedy = _OUTAGE_ADVICE if store.has_answered else "Check the network, and AWS_ENDPOINT_URL."
    if store.proxy:
        host, remedy = f"{host}, through the proxy {store.proxy},", proxy_advice(store.url)
    if isinstance(error, exceptions.SSLError):  # in the handshake
        remedy += " Name a private certificate authority in AWS_CA_BUNDLE."
    return Passing(host, cause, remedy, True)


def _may_pass(error: Any) -> bool:
    status = _status(error)
    return (
        error_code(error) in _PASSING_CODES or status == 429 or (status >= 500 and status != 501)
    )  # 501: not implemented


def _status(error: Any) -> int:
    return int(error.response["ResponseMetadata"]["HTTPStatusCode"])


def _without_passwords(text: object) -> str:
    shown = re.sub(r"//[^/\s]*@", "//", str(text))
    for secret in filter(None, map(os.environ.get, _SECRET_VARIABLES)):
        shown = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "...", shown)
    return re.sub(r"\bA[KS]IA[0-9A-Z]{16}\b", "...", shown)  # a key's id, from any other source
