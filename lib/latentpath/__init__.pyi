from . import datasets as datasets
from . import errors as errors
from . import filters as filters
from . import gengibbs as gengibbs
from . import if2 as if2
from . import models as models
from . import parallel as parallel
from . import rqi as rqi
from . import sgld as sgld
from . import ums as ums
from .core.draws import Draws as Draws
from .datasets import read_series as read_series
from .errors import InputError as InputError
from .errors import LatentpathError as LatentpathError
from .errors import LatentpathWarning as LatentpathWarning
from .errors import NumericalError as NumericalError
from .fitting import Comparison as Comparison
from .fitting import Fit as Fit
from .fitting import FuturePaths as FuturePaths
from .fitting import Risk as Risk
from .fitting import compare as compare
from .fitting import fit as fit
from .models.registry import model_named as model_named
from .runtime.compilation_cache import cache_compilations as cache_compilations

__version__: str
