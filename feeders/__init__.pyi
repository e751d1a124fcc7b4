from .dataset import Dataset as Dataset
from .errors import InputError as InputError
from .options import ReadOptions as ReadOptions
from .reading import read as read
from .storage.store import Store as Store
from .synthetic import synthetic_homes as synthetic_homes
from .synthetic import synthetic_sample as synthetic_sample
from .weather import read_weather as read_weather
