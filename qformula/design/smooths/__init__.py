"""The terms s, ti and te: P-spline bases, their penalties and their shape constraints."""

from qformula.design.smooths.fourier import fourier
from qformula.design.smooths.learning import learn_smooths
from qformula.design.smooths.options import SmoothCall, SmoothError
from qformula.design.smooths.smooth import Penalty, Smooth, warn_outside
