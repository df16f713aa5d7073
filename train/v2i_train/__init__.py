"""Training and benchmarking from Python. The names in `__all__` are the public interface; submodules are internal."""

from v2i_train.api import benchmark, suite, train

__all__ = ["benchmark", "suite", "train"]
