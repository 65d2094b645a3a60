"""`bounds`, `max_step` and `method`."""

import numpy as np
import pytest

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("function", [fg.derivative, fg.gradient, fg.jacobian, fg.hessian])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "central"}, "method must be one of"),
        ({"bounds": 3}, "must be a pair"),
        ({"bounds": [(0, 5)] * 3}, "must be a pair"),
        ({"bounds": (0, 2.5)}, r"x\[2\] = 3.0 lies outside"),
        ({"bounds": (np.nan, 5)}, "lower bound must be a number"),
        ({"bounds": (0, [5, 5])}, "upper bound must be a number"),
        ({"max_step": 0}, "must be positive"),
        ({"max_step": "1"}, "max_step must be a number"),
    ],
)
def test_bad_options_are_refused_before_f_is_called(function, options, message):
    with pytest.raises(fg.FormulagenError, match=message):
        function(pytest.fail, [1, 2, 3], **options)
