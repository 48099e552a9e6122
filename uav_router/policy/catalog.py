"""What `--policy` may name."""

import os
from pathlib import Path

from uav_router.errors import InputError
from uav_router.policy.base import Policy
from uav_router.policy.names import SHIPPED_MODELS
from uav_router.policy.rules import RULES
from uav_router.policy.users import UsersPolicy
from uav_router.resources import shipped
from uav_router.user_code import is_code


def policy_name(name_or_path: str | Path) -> str:
    """A name takes any letter case, unless a file is spelt so."""
    text = str(name_or_path)
    is_name = text.lower() in (*RULES, *SHIPPED_MODELS) and not os.path.isfile(text)
    return text.lower() if is_name else text


def model_path(name_or_path: str | Path) -> Path:
    name = policy_name(name_or_path)
    given = Path(os.path.expanduser(name))  # Path.expanduser raises on an unknown user
    path = shipped("models", f"{name}.onnx") if name in SHIPPED_MODELS else given
    if not path.is_file():
        raise InputError(
            f"policy '{path}' not found: give an ONNX file, a shipped model "
            f"({', '.join(SHIPPED_MODELS)}) or a rule ({', '.join(RULES)})"
        )
    return path


def load_policy(name_or_path: str | Path) -> Policy:
    """Also `module:name`, which runs the user's code. See `user_code` for who may name that."""
    if is_code(name_or_path):
        return UsersPolicy(str(name_or_path))
    return load_stored_policy(name_or_path)


def load_stored_policy(name_or_path: str | Path) -> Policy:
    """A rule, a shipped model, or the ONNX file at a path."""
    if isinstance(name_or_path, str) and (rule := RULES.get(policy_name(name_or_path))):
        return rule

    from uav_router.policy.model import load_model  # rules run without onnxruntime's memory

    return load_model(model_path(name_or_path))
