"""The job kinds. Each folder's `pipeline.py` defines a `STUDY`, imported only when a job asks for it."""

import importlib

from solarcompute.errors import InputError, suggest
from solarcompute.framework.study import AnyStudy

KINDS = ("dispatch", "subsidy", "hurdle", "kink", "installers", "innovation", "pathway")


def study(kind: str) -> AnyStudy:
    if kind not in KINDS:
        raise InputError(f"unknown kind '{kind}'. {suggest(kind, KINDS)}")
    found: AnyStudy = importlib.import_module(f"solarcompute.studies.{kind}.pipeline").STUDY
    return found
