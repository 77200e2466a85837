from .images import plot_image as plot_image
from .integration import plot_integration as plot_integration
from .launch import explore as explore
from .spectra import plot_correction as plot_correction
from .spectra import plot_methods as plot_methods
