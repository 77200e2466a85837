# The peer of drift.py, which writes the inputs into the folder that is given.
suppressMessages(library(MALDIquant))
arguments <- commandArgs(TRUE)
at <- function(name) file.path(arguments[1], name)
get <- function(name) readBin(at(name), "double", file.size(at(name)) / 8)
put <- function(name, values) writeBin(as.double(values), at(name))

pixel <- rep(seq_along(get("lengths")), get("lengths"))
mz <- split(get("mz"), pixel)
intensity <- split(get("intensity"), pixel)
settings <- get("settings")
if (settings[1] > 0) {
    spectra <- unname(Map(createMassSpectrum, mz, intensity))
    spectra <- smoothIntensity(spectra, "SavitzkyGolay", halfWindowSize = settings[1])
    spectra <- removeBaseline(spectra, "SNIP", iterations = 8 * settings[1])
    peaks <- detectPeaks(spectra, halfWindowSize = settings[1], SNR = settings[5])
} else {
    peaks <- unname(Map(createMassPeaks, mz, intensity))
}
ions <- get("ions")
moved <- rep(list(ions), length(peaks))
began <- proc.time()
for (tolerance in settings[2:3]) {
    reference <- referencePeaks(peaks, minFrequency = 0.3, tolerance = tolerance)
    warps <- determineWarpingFunctions(peaks, reference, tolerance, "quadratic", allowNoMatches = TRUE)
    warps[is.na(warps)] <- list(function(x) 0 * x)
    peaks <- warpMassPeaks(peaks, warps)
    if (settings[1] > 0) spectra <- warpMassSpectra(spectra, warps)
    moved <- Map(function(warp, x) x + warp(x), warps, moved)
    if (tolerance == settings[2]) once <- proc.time() - began
}
began <- proc.time()
binned <- filterPeaks(binPeaks(peaks, tolerance = settings[4]), minFrequency = 0.01)
table <- intensityMatrix(binned)
taken <- once + proc.time() - began
put("seconds", taken[["user.self"]] + taken[["sys.self"]])
put("moved", unlist(moved))
put("features", attr(table, "mass"))
put("frequencies", colMeans(!is.na(table)))
if (settings[1] > 0) table <- intensityMatrix(binned, spectra)  # fills in what was not picked
put("table", t(table))
