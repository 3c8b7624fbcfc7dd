"""What the data show of the factors: pricing, measurement blocks and their errors."""

from bayestsm.models.core.error_process import Errors as Errors
