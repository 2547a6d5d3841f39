/* The live captures of `sipweirctl capture`. The workers filter; this hands out what they find. */
#pragma once

#include "control/node.h"
#include "dataplane/api/record.h"

struct captures *captures_new(struct node *node);
/* After the admin server. */
void captures_free(struct captures *captures);
/* Tells the workers the filters, as a new dataplane must be told. */
void captures_tell(struct captures *captures);
void captures_take(struct captures *captures, const struct api_record *record);
/* For a request that control sends on a stream, which no worker sees leave. */
void captures_note_sent(struct captures *captures, const struct api_report *outcome,
                        struct str text);
