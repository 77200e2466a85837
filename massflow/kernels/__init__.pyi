from .asymmetric import asls as asls
from .clipping import snip as snip
from .pointwise import bridge_gaps as bridge_gaps
from .pointwise import largest_magnitudes as largest_magnitudes
from .pointwise import subtract as subtract
