/* A real link, with the test in the dataplane's place. What it returns lives until the test ends.
 */
#pragma once

#include "control/sip/registrar/registrar.h"
#include "tests/unit/support/talk.h"

struct channel {
    struct runtime runtime;
    struct store_home home;
    struct link *link;
    /* Only after channel_start_registrar(). */
    struct mirror *mirror;
    struct streams *streams;
    struct registrar *registrar;
};

extern struct channel channel;

/* `top` is YAML for the top level. Returns once the link serves. */
void channel_start(const char *top);
void channel_start_registrar(void);
/* Any part that the test made must have been freed. */
void channel_finish(void);

void channel_report(enum api_type type, struct api_report report, const char *message);
/* Runs the loop until control has sent a record, which must be of this type. */
const struct api_record *channel_expect(enum api_type type);
/* The same for a submission of this kind. `submit` may be NULL. */
const struct sent *channel_expect_submit(enum api_op op, struct api_submit *submit);
/* Control has dealt with all that it was told, and has sent nothing more. */
void channel_expect_nothing(void);
struct sip_flow flow_of(const char *peer);
