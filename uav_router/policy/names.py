"""The shipped models. This imports nothing, so that `--help` stays quick."""

DEFAULT_POLICY = "ippo-dm"
SHIPPED_MODELS = (DEFAULT_POLICY, "ippo-dm-paper")
