#include "control/link/intake.h"

#include "control/link/link.h"
#include "control/sip/css/css.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/transaction/context.h"

#define WORTH_TELLING (64U << 10)
#define LOOK_AGAIN_MS 2
/* Each is a fraction of a second of work. Past it, a quick 503 serves better than a late answer. */
#define ENOUGH_REQUESTS 4096
#define ENOUGH_BODIES 256

static uint32_t full_classes(const struct node *node)
{
    const unsigned *queued = node->registrar->queued;
    unsigned registers = queued[API_CLASS_CHALLENGE] + queued[API_CLASS_REGISTER];
    bool bodies = (node->css && node->css->store.queued >= ENOUGH_BODIES) ||
                  node->transactions->oversized > node->config->limits.transactions / 2;

    /* New registrations stop first, so that those which were challenged can finish. */
    return (registers >= ENOUGH_REQUESTS) << API_CLASS_CHALLENGE |
           (registers >= ENOUGH_REQUESTS * 3 / 2) << API_CLASS_REGISTER |
           (queued[API_CLASS_AUTHENTICATE] >= ENOUGH_REQUESTS) << API_CLASS_AUTHENTICATE |
           bodies << API_CLASS_OVERSIZED;
}

void intake_note_read(struct intake *intake, enum api_class class, size_t size)
{
    if (class < API_CLASS_COUNT)
        intake->untold.read[class] += (uint32_t)size;
}

static void look_again(void *intake)
{
    intake_tell(intake);
}

void intake_tell(struct intake *intake)
{
    struct node *node = intake->node;
    uint32_t full = full_classes(node);
    bool worth = full != intake->untold.full;

    for (enum api_class class = 0; class < API_CLASS_COUNT; class ++)
        worth |= intake->untold.read[class] >= WORTH_TELLING;
    if (worth) {
        intake->untold.full = full;
        link_send(node->link, API_INTAKE, &intake->untold, sizeof(intake->untold), STR_NONE);
        intake->untold = (struct api_intake){.full = full};
    }
    if (full && !intake->look.event)
        timer_start(&intake->look, node->base, LOOK_AGAIN_MS, look_again, intake);
}

void intake_reset(struct intake *intake)
{
    timer_stop(&intake->look);
    intake->untold = (struct api_intake){0};
}
