from .audiogram import Audiogram as Audiogram
from .enhancer.locating.tracking import Talker as Talker
from .enhancer.streaming import Enhancer as Enhancer
from .enhancer.studio import StudioEnhancer as StudioEnhancer
from .errors import UserError as UserError
from .io.audiograms import read_audiogram as read_audiogram
from .layout import Layout as Layout
from .settings import Settings as Settings

__version__: str
