"""A pickle holds a format number, plain values and public classes."""

import io
import pickle

import pytest

from stream_mil import MILDiscretizer, SchemeError
from tests.transformer.feeding import drifting, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


class Noting(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.classes = set()

    def find_class(self, module, name):
        self.classes.add(f"{module}.{name}")
        return super().find_class(module, name)


def refitted():
    return taught(MILDiscretizer(warmup=60, refit_every=60, suffix="_bin"), drifting(200))


def test_a_pickle_names_no_private_class():
    reader = Noting(pickle.dumps(refitted()))
    reader.load()
    ours = {name for name in reader.classes if not name.startswith(("numpy.", "builtins."))}
    assert ours == {"stream_mil.MILDiscretizer", "stream_mil.Scheme", "stream_mil.Feature"}


def test_a_copy_goes_on_as_the_step_does_and_keeps_the_users_attributes():
    step = refitted()
    step.note = "mine"
    twin = pickle.loads(pickle.dumps(step))
    assert (twin.note, twin._get_params()) == ("mine", step._get_params())
    before = step.scheme
    assert taught(twin, drifting(100)).scheme == taught(step, drifting(100)).scheme != before


def test_a_newer_pickle_is_refused_with_the_cure():
    step = refitted()
    for thing in (step, step.scheme):
        with pytest.raises(SchemeError, match=r"format 3 .* upgrade"):
            object.__new__(type(thing)).__setstate__(thing.__getstate__() | {"format": 3})
