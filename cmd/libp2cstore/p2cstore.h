/* libp2cstore: encrypted, erasure-coded files on a set of folders.
 *
 * Every function may be called from any thread, and blocks until it is done.
 * Texts are UTF-8 and end in a zero. None of the caller's memory is used after
 * a call has returned. The library cannot be unloaded, or used after fork().
 */
#ifndef P2CSTORE_H
#define P2CSTORE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What a function returns. */
enum {
	P2C_OK = 0,
	P2C_FAILED = 1,
	P2C_INVALID = 2,     /* an argument is wrong, or the store is closed */
	P2C_NOT_FOUND = 3,   /* no such safe, file or member */
	P2C_EXISTS = 4,
	P2C_FORBIDDEN = 5,   /* by the role, the manifest or a lock */
	P2C_UNAVAILABLE = 6, /* try later: folders are out of reach, or the index is in use */
	P2C_LOST = 7         /* more is damaged than the code tolerates */
};

/* An open store. It is never 0, and never used again after p2c_close. */
typedef uintptr_t p2c_store;
typedef const char *p2c_text;
typedef const void *p2c_bytes;

/* The last argument of a call: its answer, or after a failure the reason.
 * data has size bytes and then a zero. Give it to p2c_free after every call.
 * A caller that wants neither may pass NULL. */
typedef struct {
	char *data;
	size_t size;
} p2c_result;

/* Returns how many bytes it put into buffer, 0 at the end, or -1 to give up. */
typedef int64_t (*p2c_reader)(void *context, void *buffer, size_t size);
/* Takes all of data and returns 0, or else gives up. */
typedef int (*p2c_writer)(void *context, const void *data, size_t size);
/* Neither may close the store. */

/* Frees and empties a result. Doing that twice is harmless. */
void p2c_free(p2c_result *result);

/* Opens the store of key_file's owner. If that file does not exist, it makes it
 * and starts a new store: keep a copy, since the key and the folders bring
 * everything back. index_dir is a cache, which holds names in the clear. */
int p2c_open(p2c_text key_file, p2c_text index_dir, p2c_text *folders, size_t count, p2c_store *store, p2c_result *result);
/* Cancels the calls in progress, waits for them, and releases the index. */
int p2c_close(p2c_store store, p2c_result *result);
/* Answers with the owner's id, which others grant a role. */
int p2c_id(p2c_store store, p2c_result *result);
/* Answers with JSON: the health of the data and of each folder. */
int p2c_status(p2c_store store, p2c_result *result);
/* Audits, repairs and frees space, once. Answers with JSON: {audit, repair, collect}. */
int p2c_care(p2c_store store, p2c_result *result);

int p2c_create_safe(p2c_store store, p2c_text safe, p2c_result *result);
/* Answers with a JSON list of names. */
int p2c_safes(p2c_store store, p2c_result *result);

/* Each stores a file whole or not at all, and answers as p2c_stat does. */
int p2c_put(p2c_store store, p2c_text safe, p2c_text name, p2c_bytes data, size_t size, p2c_result *result);
int p2c_put_from(p2c_store store, p2c_text safe, p2c_text name, p2c_reader reader, void *context, p2c_result *result);
/* Answers with up to length bytes from offset on, or with -1 all the rest: at most 1 GiB. */
int p2c_get(p2c_store store, p2c_text safe, p2c_text name, int64_t offset, int64_t length, p2c_result *result);
/* Streams a file, and answers as p2c_stat does. After a failure, writer may have had its start, but no wrong byte. */
int p2c_get_to(p2c_store store, p2c_text safe, p2c_text name, p2c_writer writer, void *context, p2c_result *result);
/* Answers with JSON: {name, size, sha256, content_type, modified, creator}. */
int p2c_stat(p2c_store store, p2c_text safe, p2c_text name, p2c_result *result);
/* Answers with JSON: {files, prefixes, next}, up to 1,000 in all. If next is not
 * empty, it is the after of the next page. The last three texts may be NULL. */
int p2c_list(p2c_store store, p2c_text safe, p2c_text prefix, p2c_text delimiter, p2c_text after, p2c_result *result);
/* Succeeds also if there is no such file. */
int p2c_delete(p2c_store store, p2c_text safe, p2c_text name, p2c_result *result);

/* role is repair, read, add, admin or superadmin. */
int p2c_grant(p2c_store store, p2c_text safe, p2c_text member, p2c_text role, p2c_result *result);
int p2c_revoke(p2c_store store, p2c_text safe, p2c_text member, p2c_result *result);
/* Answers with JSON: [{id, role, creator}]. */
int p2c_members(p2c_store store, p2c_text safe, p2c_result *result);
/* Answers with the string that this member, and nobody else, can give to p2c_join. */
int p2c_access(p2c_store store, p2c_text safe, p2c_text member, p2c_result *result);
/* Answers with the safe's name here: name, or with NULL what its maker calls it. */
int p2c_join(p2c_store store, p2c_text access, p2c_text name, p2c_result *result);
/* Applies what other members have written. Answers with JSON: {problems, ignored}. */
int p2c_sync(p2c_store store, p2c_text safe, p2c_result *result);

#ifdef __cplusplus
}
#endif

#endif
