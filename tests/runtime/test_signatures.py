import sys
from dataclasses import dataclass

import pytest

import formulagen as fg
from formulagen.generated import ekf

pytestmark = pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated")


def test_annotations_may_name_what_is_never_imported():
    def f(x: NDArray, a: Real) -> NDArray:  # noqa: F821
        return a * x

    def prior(a: Real):  # noqa: F821
        return -a * a

    flt = ekf.Filter(f, 1, 1, 1, 0, 1, params={"a": 1.0})
    assert flt.run([1.0]).x.item() == pytest.approx(2 / 3)
    flat = fg.energy(flt, [1.0], {"a": 2.0}).value
    assert fg.energy(flt, [1.0], {"a": 2.0}, prior=prior).value == pytest.approx(flat + 4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_such_annotations_go_to_workers():
    @dataclass
    class Model:
        gain: Real  # noqa: F821

        def f(self, x: NDArray):  # noqa: F821
            return self.gain * x @ x

    assert fg.gradient(Model(2.0).f, [1.0, 2.0], workers=2).value == pytest.approx([4, 8])
