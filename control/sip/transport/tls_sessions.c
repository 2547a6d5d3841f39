#include "control/sip/transport/tls_sessions.h"

#include <glib.h>
#include <pthread.h>

#define MOST_PEERS 4096
#define TICKET_KEYS_SIZE 80

/* The sessions that servers have given us. They arrive on any thread. */
struct client_sessions {
    pthread_mutex_t lock;
    GHashTable *by_peer;
};

static int sessions_index, peer_index;

static void free_sessions(void *parent, void *data, CRYPTO_EX_DATA *all, int index, long number,
                          void *argument)
{
    struct client_sessions *sessions = data;

    (void)parent, (void)all, (void)index, (void)number, (void)argument;
    if (sessions)
        g_hash_table_unref(sessions->by_peer);
    g_free(sessions);
}

static void free_peer(void *parent, void *peer, CRYPTO_EX_DATA *all, int index, long number,
                      void *argument)
{
    (void)parent, (void)all, (void)index, (void)number, (void)argument;
    g_free(peer);
}

static void make_indexes(void)
{
    sessions_index = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL, free_sessions);
    peer_index = SSL_get_ex_new_index(0, NULL, NULL, NULL, free_peer);
}

static struct client_sessions *sessions_of(const SSL *tls)
{
    return SSL_CTX_get_ex_data(SSL_get_SSL_CTX(tls), sessions_index);
}

/* It keeps a copy, since OpenSSL changes a session that is in use. */
static int on_new_session(SSL *tls, SSL_SESSION *session)
{
    struct client_sessions *sessions = sessions_of(tls);
    const char *peer = SSL_get_ex_data(tls, peer_index);
    SSL_SESSION *copy = peer ? SSL_SESSION_dup(session) : NULL;

    if (!copy)
        return 0;
    pthread_mutex_lock(&sessions->lock);
    if (g_hash_table_size(sessions->by_peer) >= MOST_PEERS)
        g_hash_table_remove_all(sessions->by_peer);
    g_hash_table_replace(sessions->by_peer, g_strdup(peer), copy);
    pthread_mutex_unlock(&sessions->lock);
    return 0;
}

void tls_sessions_enable(SSL_CTX *context, SSL_CTX *previous, const char *trust)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct client_sessions *sessions = g_new(struct client_sessions, 1);
    uint8_t keys[TICKET_KEYS_SIZE];
    uint8_t digest[SHA256_DIGEST_LENGTH];

    pthread_once(&once, make_indexes);
    *sessions = (struct client_sessions){
        PTHREAD_MUTEX_INITIALIZER,
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)SSL_SESSION_free)};
    SSL_CTX_set_ex_data(context, sessions_index, sessions);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_BOTH);
    SSL_CTX_sess_set_new_cb(context, on_new_session);
    /* A phone has one connection, and so needs one ticket. */
    SSL_CTX_set_num_tickets(context, 1);
    SSL_CTX_set_session_id_context(context, SHA256((const uint8_t *)trust, strlen(trust), digest),
                                   sizeof(digest));
    if (previous && SSL_CTX_get_tlsext_ticket_keys(previous, keys, sizeof(keys)))
        SSL_CTX_set_tlsext_ticket_keys(context, keys, sizeof(keys));
    OPENSSL_cleanse(keys, sizeof(keys));
}

void tls_sessions_resume(SSL *client, char *peer)
{
    struct client_sessions *sessions = sessions_of(client);

    SSL_set_ex_data(client, peer_index, peer);
    pthread_mutex_lock(&sessions->lock);
    const SSL_SESSION *last = g_hash_table_lookup(sessions->by_peer, peer);
    SSL_SESSION *copy = last ? SSL_SESSION_dup(last) : NULL;
    pthread_mutex_unlock(&sessions->lock);
    if (copy)
        SSL_set_session(client, copy);
    SSL_SESSION_free(copy);
}
