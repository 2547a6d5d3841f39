/* Reads a text file that a person has saved, in whichever of Unicode's encodings. */
#pragma once

#include "control/base/text.h"

/* NULL with the cause, which the caller frees. UTF-16 and UTF-32 become UTF-8; nothing else is
 * checked. */
GString *text_file_read(const char *file, size_t largest, char **cause);
