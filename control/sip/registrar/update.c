#include "control/sip/registrar/update.h"

#include "control/sip/registrar/device.h"

static bool same_sequence(const struct binding *binding, const struct sip_msg *msg)
{
    return str_eq(str_of(binding->call_id), msg->call_id);
}

static bool is_displaced(const struct binding *old, const GPtrArray *contacts)
{
    for (guint i = 0; i < contacts->len; i++)
        if (device_displaces(contacts->pdata[i], old))
            return true;
    return false;
}

/* A device that is given twice counts as it was given last. Its old Contact's removal does not. */
static void drop_repeats(GPtrArray *contacts)
{
    for (guint i = 0, later = 1; later < contacts->len;) {
        const struct binding *one = contacts->pdata[i];
        const struct binding *other = contacts->pdata[later];
        if (same_device(one, other) && (other->expires || same_contact(one, other))) {
            g_ptr_array_remove_index(contacts, i);
            later = i + 1;
        } else if (++later == contacts->len) {
            later = ++i + 1;
        }
    }
}

static bool is_among(const struct sip_flow *flow, const GArray *flows)
{
    for (guint i = 0; i < flows->len; i++)
        if (sip_same_peer(flow, ITEM(flows, struct sip_flow, i)))
            return true;
    return false;
}

/* Deletes `count` bindings whose connections have closed, the oldest first; or none at all. */
static bool make_room(struct update *update, GPtrArray *bindings, const GPtrArray *contacts,
                      guint count)
{
    g_autoptr(GPtrArray) dead = g_ptr_array_new();

    for (guint i = bindings->len; i-- > 0 && dead->len < count;) {
        struct binding *old = bindings->pdata[i];
        if (old->flow.transport == SIP_UDP || !ip_is_set(&old->flow.remote) ||
            is_displaced(old, contacts))
            continue;
        if (!update->knows_closed)
            g_array_append_val(update->connections, old->flow);
        else if (is_among(&old->flow, update->connections))
            g_ptr_array_add(dead, old);
    }
    for (guint i = 0; dead->len == count && i < count; i++) {
        bindings_delete(update->store, update->aor, dead->pdata[i]);
        g_ptr_array_remove(bindings, dead->pdata[i]);
    }
    return dead->len == count;
}

static enum verdict check(struct update *update, GPtrArray *bindings,
                          const struct registration *registration, GString *headers)
{
    const struct sip_msg *msg = &update->request->msg;
    const struct config *config = update->request->runtime->config;
    const GPtrArray *contacts = registration->contacts;
    int64_t growth = 0;

    for (guint i = 0; i < bindings->len; i++) {
        const struct binding *old = bindings->pdata[i];
        bool named = registration->remove_all || is_displaced(old, contacts);
        if (named && same_sequence(old, msg) && msg->cseq < old->cseq)
            return bad_register(headers, "A later REGISTER has been taken already");
        growth -= named;
    }
    for (guint i = 0; i < contacts->len; i++)
        growth += ((const struct binding *)contacts->pdata[i])->expires != 0;
    int64_t excess = MAX(bindings->len + growth - config->registrar.max_contacts,
                         update->store->tally + growth - config->limits.bindings);
    return growth <= 0 || excess <= 0 ||
                   make_room(update, bindings, contacts, (guint)MIN(excess, growth))
               ? VERDICT_NONE
               : VERDICT_BINDINGS_FULL;
}

/* Dialogs and deliveries find a device by its key. */
static void inherit(struct binding *contact, const struct binding *old, const struct sip_msg *msg)
{
    if (!key_is_foreign(str_of(old->key))) {
        g_free(contact->key);
        contact->key = g_strdup(old->key);
    }
    if (same_sequence(old, msg) && strcmp(old->uri, contact->uri) == 0)
        binding_carry_on(contact, old);
}

/* A device that has gone elsewhere may still have the key of this Contact, or one of its number. */
static void make_key_unique(struct binding *contact, const GPtrArray *others)
{
    for (guint i = 0; i < others->len;) {
        const struct binding *other = others->pdata[i++];
        if (binding_device(str_of(other->key)) != binding_device(str_of(contact->key)))
            continue;
        g_autofree char *taken = contact->key;
        contact->key = g_strconcat(taken, " too", NULL);
        i = 0;
    }
}

/* Takes `contact`. */
static void apply_contact(const struct update *update, GPtrArray *bindings, struct binding *contact)
{
    const struct sip_msg *msg = &update->request->msg;
    g_autoptr(GPtrArray) displaced = g_ptr_array_new();

    for (guint i = 0; i < bindings->len; i++)
        if (device_displaces(contact, bindings->pdata[i]))
            g_ptr_array_add(displaced, bindings->pdata[i]);
    const struct binding *newest = displaced->len ? displaced->pdata[0] : NULL;

    /* With no transaction kept, an equal CSeq is how a retransmission shows. It changes nothing. */
    if (displaced->len && same_sequence(newest, msg) && newest->cseq == msg->cseq) {
        binding_free(contact);
        return;
    }
    if (newest)
        inherit(contact, newest, msg);
    else
        make_key_unique(contact, bindings);
    if (contact->expires && newest)
        bindings_replace(update->store, update->aor, contact, newest);
    else if (contact->expires)
        bindings_add(update->store, update->aor, contact);
    for (guint i = 0; i < displaced->len; i++) {
        struct binding *old = displaced->pdata[i];
        if (!contact->expires || strcmp(old->key, contact->key) != 0)
            bindings_delete(update->store, update->aor, old);
        g_ptr_array_remove(bindings, old);
    }
    if (contact->expires)
        g_ptr_array_insert(bindings, 0, contact);
    else
        binding_free(contact);
}

static void append_answer(GString *headers, const GPtrArray *bindings, const char *path)
{
    for (guint i = 0; i < bindings->len; i++) {
        const struct binding *binding = bindings->pdata[i];
        append(headers, STR("Contact: <"));
        append(headers, str_of(binding->uri));
        append(headers, STR(">"));
        append(headers, str_of(binding->params));
        append(headers, STR(";expires="));
        append_number(headers, (uint32_t)seconds_until(binding->expires));
        append(headers, STR("\r\n"));
    }
    if (*path)
        g_string_append_printf(headers, "Path: %s\r\n", path);
    append(headers, STR("Date: "));
    append_date(headers, unix_now());
    append(headers, STR("\r\n"));
}

enum verdict update_apply(struct update *update, GString *headers)
{
    g_autoptr(GPtrArray) bindings = bindings_load(update->store, update->aor);
    struct registration registration;

    enum verdict verdict = registration_read(update->request, &registration, headers);
    drop_repeats(registration.contacts);
    if (!verdict && !(verdict = check(update, bindings, &registration, headers))) {
        for (; registration.remove_all && bindings->len; g_ptr_array_remove_index(bindings, 0))
            bindings_delete(update->store, update->aor, bindings->pdata[0]);
        while (registration.contacts->len)
            apply_contact(update, bindings, g_ptr_array_steal_index(registration.contacts, 0));
        append_answer(headers, bindings, registration.path);
        bindings_tell(update->store, update->aor, bindings);
        verdict = VERDICT_REGISTERED;
    }
    registration_clear(&registration);
    return verdict;
}
