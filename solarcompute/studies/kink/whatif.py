"""A user's own schedule, or a new kink in today's."""

from solarcompute.errors import InputError
from solarcompute.framework.old_policy_files import policy_document
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.studies.kink.model.fitted import TariffModel
from solarcompute.studies.kink.settings import Policy


def read_policy(source: PolicyInput) -> Policy:
    if (document := policy_document(source)) is None:
        raise InputError("A kink policy is a YAML file or a dict, with a `schedule` or a `new_kink`.")
    return document.validate(Policy)


def evaluate(model: TariffModel, policy: Policy) -> Tables:
    return model.tables(model.evaluate([policy]))
