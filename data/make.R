# Writes wages.csv. Run it in this folder; it needs the AER package.
data("CPS1988", package = "AER")
write.csv(CPS1988[seq(1, nrow(CPS1988), by = 10), ], "wages.csv", row.names = FALSE, quote = FALSE)
