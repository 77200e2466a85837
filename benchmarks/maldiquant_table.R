# The peer of maldiquant.py: Rscript maldiquant_table.R IN.imzML OUT.csv centroids|profiles
# These slides have no baseline, so none is subtracted. Their peaks are about 30 ppm wide.
suppressMessages({library(MALDIquant); library(MALDIquantForeign)})
arguments <- commandArgs(TRUE)
centroided <- arguments[3] == "centroids"
peaks <- importImzMl(arguments[1], centroided = centroided, removeEmptySpectra = FALSE, verbose = FALSE)
if (!centroided) {
    spectra <- smoothIntensity(peaks, "SavitzkyGolay", halfWindowSize = 3)
    peaks <- detectPeaks(spectra, halfWindowSize = 4, SNR = 3)
}
reference <- referencePeaks(peaks, minFrequency = 0.3, tolerance = 20e-6)
warps <- determineWarpingFunctions(peaks, reference, 20e-6, "linear", allowNoMatches = TRUE)
warps[is.na(warps)] <- list(function(x) 0 * x)
binned <- filterPeaks(binPeaks(warpMassPeaks(peaks, warps), tolerance = 20e-6), minFrequency = 0.01)
table <- intensityMatrix(binned)
colnames(table) <- paste0("mz_", attr(table, "mass"))
write.csv(table, arguments[2], quote = FALSE, row.names = FALSE, na = "0")
