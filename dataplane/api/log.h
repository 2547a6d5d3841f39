/* One line on standard error for each event. Never call it for each packet. */
#pragma once

#include "dataplane/sip/writer.h"

/* Control characters in the result are escaped, so text from the wire may be passed. */
void log_line(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* For the words of an error. What does not fit is left out. */
void put_format(struct writer *out, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Writes `text` with \xNN for each byte that is not printable ASCII or printable UTF-8. */
void put_printable(struct writer *out, struct str text);
