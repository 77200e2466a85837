"""The method that learns from the slide.

Learning reads up to 512 pixels, fewer if they are long, chosen by the slide's shape alone. It
happens at the call, also for lazy input. Each step is a module here.

1. ``widths``, ``grid``. Clear peaks give the peak width along the axis. Peaks are detected on
   *cells*, each a third of a peak wide. Curves lie on 384 *bins*, which are finer towards the ends.
   A curve ``z`` minimises ``sum(w (y - z)²) + sum(λ (Δ³z)²)``. With ``λ`` at the nearby weight
   times ``L⁶``, it bends over a length ``L``. ``L`` is at least 1/64 of the axis for one pixel, and
   1/94 for 100 or more. Towards the ends it falls to 1.5 peak widths, so that the curve can follow
   a steep end, or the onset of the signal behind an ion deflector.
2. ``groups``. k-means on the heights at 128 peaks gives up to eight groups. A new one starts only
   where pixels are twice as near to each other as to their centre.
3. ``noise``. Each pixel is scaled to its noise. The quietest second differences between a group's
   pixels give the deviation ``sigma`` along the axis. A mean of ``n`` pixels has the tolerance ``t
   = sigma sqrt(1/n + 0.01)``.
4. ``means``. A first curve is fitted to each group's mean by robust regression, with a Huber loss.
   A cell's influence stops growing at ``2t`` above the curve and at ``10t`` below, so neither peaks
   nor dips move it far. Both limits shrink where the mean is rougher than ``t``, and near tall
   peaks, which have broad feet. If the flanks show Lorentzian wings, the curve is lowered by them.
5. ``shapes``. The groups' means, and each pixel's difference from its group, are fitted together as
   ``level + shares x shapes``, by alternating least squares. A cell counts less as its group's peak
   there is taller. A shape is added, up to eight, while the residuals hold twice the variance that
   noise can give. Each has its own ``λ`` along the axis: its degrees of freedom there over its
   squared third differences.
6. ``learning``, ``unsettled``. Runs that stand ``2.5t`` above a group's curve, or ``6t`` below, are
   its peak regions.

Each pixel (``learned``) then takes the group with the most similar peaks. Outside that group's peak
regions it is fitted by the group's mean, the shapes and a smooth curve of its own. Its baseline is
the same mix with the group's curve in place of the mean, so peaks too faint to be marked do not
lift it. Whatever stands 3.5 noise deviations above the fit, or 7 below, is left out of the next
one. That keeps rare peaks, in the sample or not. A pixel that fits far worse than those learned
from gets softer curves until one fits.
"""

from .method import Auto

__all__ = ["Auto"]
