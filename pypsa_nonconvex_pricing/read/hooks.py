"""Where we listen in on PyPSA. Its methods do and return what they did before.

This module is imported while PyPSA's own import ends, perhaps inside the import of
another of our modules. So it imports those only when a hook runs.
"""

import inspect
import logging
from functools import wraps
from typing import Any

logger = logging.getLogger(__name__)


def install_hooks() -> None:
    from pypsa.optimization import OptimizationAccessor

    create_model = OptimizationAccessor.create_model
    signature = inspect.signature(create_model)

    @wraps(create_model)
    def create_and_stamp(self: Any, *args: Any, **kwargs: Any) -> Any:
        from pypsa_nonconvex_pricing.read.stamp import stamp

        model = create_model(self, *args, **kwargs)
        try:
            stamp(self._n, model, signature.bind(self, *args, **kwargs).arguments)
        except Exception:  # A shortcut of ours must never break someone's solve.
            logger.debug("Could not stamp the model.", exc_info=True)
        return model

    OptimizationAccessor.create_model = create_and_stamp  # type: ignore[method-assign]
