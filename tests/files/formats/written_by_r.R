# Writes the three files beside it, which hold made-up values. Needs bit64, data.table, haven, hms and zoo.
counts <- matrix(1:6, 3, dimnames = list(NULL, c("a", "b")))
types <- data.frame(
  whole = c(1L, NA, 3L),
  real = c(0.5, NA, 2),
  truth = c(TRUE, NA, FALSE),
  text = c("1.10", NA, iconv("Añora", "UTF-8", "latin1")),
  level = factor(c("low", NA, "high"), c("low", "high"), ordered = TRUE),
  long = bit64::as.integer64(c("294", NA, "9007199254740993")),
  day = as.Date(c("2020-02-29", NA, "1960-01-01")),
  short_day = data.table::as.IDate(c("2020-02-29", NA, "1960-01-01")),
  moment = as.POSIXct(c("2020-06-01 12:30:15", NA, "2020-12-01 00:00:00"), tz = "Europe/Madrid"),
  gap = as.difftime(c(36, NA, 0.5), units = "hours"),
  month = zoo::as.yearmon(c("2020-07", NA, "2021-01")),
  row.names = 2001:2003
)
types$clock <- hms::hms(c(90, NA, 3600))
types$answer <- haven::labelled_spss(c(1, 9, 2), c(yes = 1, no = 2, refused = 9), na_values = 9)
types$counts <- I(counts)
twice <- data.frame(a = 1:2, a = 4:3, check.names = FALSE)
taxa <- structure(matrix(c(5, 1, 2, 7, 3, 3), 2, dimnames = list(c("t1", "t2"), c("s1", "s2", "s3"))), class = "acomp")
falling <- data.frame(a = 20:1, b = 1:20)
odd <- data.frame(xa = c(5, 1, 2, 8), xb = c(1, 4, 7, 3), ya = c(4, 2, 2, 9), yb = c(2, 3, 6, 1))
listed <- odd
listed$shape <- list(1:2, 3, "a", NULL)
odd$packed <- structure(c(1, 2, 3, 4), class = "bitfield")
save(types, twice, falling, taxa, odd, listed, file = "written_by_r.rda")
saveRDS(structure(list(n = 1:2e9), row.names = c(NA, -2e9L), class = "data.frame"), "sequence.rds")
spelled <- data.frame(
  real = as.character(c(1, NA, 0.1 + 0.2)),
  whole = as.character(c(7L, NA, 100000L)),
  large = as.character(c(1e5, NA, 123456))
)
saveRDS(spelled, "spelled.rds")
