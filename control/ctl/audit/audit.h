/* `sipweirctl audit`: applies the size rule to the SIP in a capture. It needs no daemon. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct audit_options {
    const char *const *files; /* ends in NULL; "-" is standard input */
    uint32_t mtu, max_size;   /* 0 if not given */
    uint32_t passes;          /* through the node; likewise */
    uint32_t between;         /* the bytes that a server adds between two passes */
    bool json;
};

/* Prints the report, and returns the exit status. */
int audit_run(const struct audit_options *options);
