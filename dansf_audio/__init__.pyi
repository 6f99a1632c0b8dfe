from .audiogram import Audiogram as Audiogram
from .enhancer.component_filtering import filter_parts as filter_parts
from .enhancer.component_filtering import impulse_responses as impulse_responses
from .enhancer.locating.tracking import Talker as Talker
from .enhancer.streaming import Enhancer as Enhancer
from .enhancer.studio import StudioEnhancer as StudioEnhancer
from .errors import UserError as UserError
from .io.audiograms import read_audiogram as read_audiogram
from .layout import Layout as Layout
from .reports.metrics import score as score
from .settings import Settings as Settings
from .simulation.rendered import render_room as render_room

__version__: str
