import pytest

from v2i_train.training import assemble, start


@pytest.fixture
def interrupted():
    """Trains with these keys, and presses Ctrl-C after the second checkpoint."""

    def interrupt(steps, run):
        if len(run.curve) == 2:
            raise KeyboardInterrupt

    def train(out, keys):
        with pytest.raises(KeyboardInterrupt):
            start(assemble(None, None, keys), out, False, interrupt)
        return out

    return train
