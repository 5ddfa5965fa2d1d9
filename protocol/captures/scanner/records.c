/* Finds where the records of a pcap or pcapng file begin and end. It stops at anything odd, which
   `files/pcap.py` then judges. That file has the same in Python. */

#include "scanner.h"

enum {
    WORD_BYTES = 4,
    PCAP_LENGTH_OFFSET = 8,
    PCAP_RECORD_HEADER_BYTES = 16,
    BLOCK_HEADER_BYTES = 8, /* A pcapng block begins with its type and length. */
    BLOCK_BYTES_MIN = 12,   /* It ends with its length again. */
};

typedef struct {
    const uint8_t *data;
    Py_ssize_t size;
    int is_big_endian;
    const uint8_t *magics; /* For pcap: the words that begin a new file, end to end */
    Py_ssize_t magics_size;
    unsigned int block_type; /* For pcapng */
} File;

static inline uint32_t read_word(const File *file, Py_ssize_t offset)
{
    const uint8_t *at = file->data + offset;
    if (file->is_big_endian) {
        return read_32(at);
    }
    return (uint32_t)at[3] << 24 | (uint32_t)at[2] << 16 | (uint32_t)at[1] << 8 | at[0];
}

/* Return the length of the whole pcap record at `offset`, or 0 if there is none. */
static inline int64_t pcap_record_length(const File *file, Py_ssize_t offset)
{
    if (file->size - offset < PCAP_RECORD_HEADER_BYTES) {
        return 0;
    }
    for (Py_ssize_t at = 0; at + WORD_BYTES <= file->magics_size; at += WORD_BYTES) {
        if (memcmp(file->data + offset, file->magics + at, WORD_BYTES) == 0) {
            return 0;
        }
    }
    int64_t length =
        PCAP_RECORD_HEADER_BYTES + (int64_t)read_word(file, offset + PCAP_LENGTH_OFFSET);
    return length <= file->size - offset ? length : 0;
}

/* Return the length of the undamaged pcapng block of our type at `offset`, or 0 if there is none.
   As in Python, a block is taken only if the next one's header is in the data too. */
static inline int64_t pcapng_block_length(const File *file, Py_ssize_t offset)
{
    if (file->size - offset < BLOCK_HEADER_BYTES || read_word(file, offset) != file->block_type) {
        return 0;
    }
    int64_t length = read_word(file, offset + WORD_BYTES);
    if (length < BLOCK_BYTES_MIN || length > file->size - offset - BLOCK_HEADER_BYTES) {
        return 0;
    }
    return read_word(file, offset + (Py_ssize_t)length - WORD_BYTES) == length ? length : 0;
}

/* Return `first`, `offset` and the end of each record after `offset`, as 64-bit numbers. */
static inline PyObject *find_bounds(const File *file, Py_ssize_t first, Py_ssize_t offset,
                                    int64_t record_length(const File *, Py_ssize_t))
{
    size_t capacity = 0, count = 0;
    int64_t *bounds = NULL;
    if (!check_range(first, offset, file->size)
        || !(bounds = with_room(NULL, &capacity, 512, sizeof *bounds))) {
        return NULL;
    }
    bounds[count++] = first;
    bounds[count++] = offset;
    for (int64_t length; (length = record_length(file, offset));) {
        int64_t *larger = with_room(bounds, &capacity, count + 1, sizeof *bounds);
        if (!larger) {
            free(bounds);
            return NULL;
        }
        bounds = larger;
        offset += (Py_ssize_t)length;
        bounds[count++] = offset;
    }
    PyObject *result =
        PyBytes_FromStringAndSize((char *)bounds, (Py_ssize_t)(count * sizeof *bounds));
    free(bounds);
    return result;
}

static PyObject *pcap_bounds(PyObject *module, PyObject *arguments)
{
    File file = {0};
    Py_ssize_t first, offset;
    if (!PyArg_ParseTuple(arguments, "y#nnpy#", &file.data, &file.size, &first, &offset,
                          &file.is_big_endian, &file.magics, &file.magics_size)) {
        return NULL;
    }
    return find_bounds(&file, first, offset, pcap_record_length);
}

static PyObject *pcapng_bounds(PyObject *module, PyObject *arguments)
{
    File file = {0};
    Py_ssize_t first, offset;
    if (!PyArg_ParseTuple(arguments, "y#nnpI", &file.data, &file.size, &first, &offset,
                          &file.is_big_endian, &file.block_type)) {
        return NULL;
    }
    return find_bounds(&file, first, offset, pcapng_block_length);
}

PyMethodDef record_functions[] = {
    {"pcap_bounds", pcap_bounds, METH_VARARGS, NULL},
    {"pcapng_bounds", pcapng_bounds, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
