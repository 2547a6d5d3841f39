/* `sipweirctl audit`: applies the size rule to the SIP in a capture. It needs no daemon. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct audit_options {
    const char *file;       /* "-" is standard input */
    uint32_t mtu, max_size; /* 0 if not given */
    bool json;
};

/* Prints the report, and returns the exit status. */
int audit_run(const struct audit_options *options);
