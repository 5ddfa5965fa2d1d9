/* What the compiled scanner's files share. `_compiled.pyi` describes each function to its callers.
 */

#define Py_LIMITED_API 0x030B0000 /* The stable ABI, so that a build serves later Pythons too */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A block is a message after its two-byte length, as in a BinaryFILE or a MoldUDP64 packet. */
enum { LENGTH_BYTES = 2, SYMBOL_BYTES = 8, LOCATES = 1 << 16 };

/* The length of one type of ITCH message, and the offset of each field that the scanner reads.
   Zero means that there is no such type or field. `layouts.py` fills these in from Construct. */
typedef struct {
    uint8_t length, locate, timestamp, symbol, reference, new_reference, side, shares, price;
} Layout;

extern Layout layouts[256]; /* By type letter */
extern PyMethodDef message_functions[], record_functions[];
extern PyType_Spec packet_run_spec, order_books_spec;

/* Read big-endian numbers. */
static inline uint32_t read_16(const uint8_t *at) { return (uint32_t)at[0] << 8 | at[1]; }
static inline uint32_t read_32(const uint8_t *at) { return read_16(at) << 16 | read_16(at + 2); }
static inline uint64_t read_48(const uint8_t *at)
{
    return (uint64_t)read_16(at) << 32 | read_32(at + 2);
}
static inline uint64_t read_64(const uint8_t *at)
{
    return (uint64_t)read_32(at) << 32 | read_32(at + 4);
}

/* Return the layout of the message in the block at `offset`. Return NULL unless the block ends
   by `stop`, and holds a known type of message of the right length. */
static inline const Layout *layout_at(const uint8_t *data, Py_ssize_t offset, Py_ssize_t stop)
{
    if (stop - offset <= LENGTH_BYTES || data[offset] != 0) {
        return NULL;
    }
    uint8_t length = data[offset + 1];
    const Layout *layout = &layouts[data[offset + LENGTH_BYTES]];
    if (length == 0 || length != layout->length || length > stop - offset - LENGTH_BYTES) {
        return NULL;
    }
    return layout;
}

/* Return the offset after a block that `layout_at` has accepted. Reading the length from the
   block again is quicker than waiting for the layout's. */
static inline Py_ssize_t after_block(const uint8_t *data, Py_ssize_t offset)
{
    return offset + LENGTH_BYTES + data[offset + 1];
}

/* Return whether 0 <= start <= stop <= size. If not, raise ValueError. */
static inline bool check_range(Py_ssize_t start, Py_ssize_t stop, Py_ssize_t size)
{
    if (0 <= start && start <= stop && stop <= size) {
        return true;
    }
    PyErr_SetString(PyExc_ValueError, "an offset is outside the data");
    return false;
}

/* Append a new reference to a list, and give it up. Return false if that fails or it is NULL. */
static inline bool append_new(PyObject *list, PyObject *item)
{
    bool is_appended = item && PyList_Append(list, item) == 0;
    Py_XDECREF(item);
    return is_appended;
}

/* Return an array with room for `needed` items, which may have moved, and update `capacity`.
   If memory runs out, raise MemoryError, return NULL and leave the array as it was. */
static inline void *with_room(void *items, size_t *capacity, size_t needed, size_t item_bytes)
{
    if (items && needed <= *capacity) {
        return items;
    }
    size_t larger = 2 * needed + 8;
    void *moved =
        larger <= PY_SSIZE_T_MAX / item_bytes ? realloc(items, larger * item_bytes) : NULL;
    if (!moved) {
        return PyErr_NoMemory();
    }
    *capacity = larger;
    return moved;
}

/* Free an object of one of our types, once its own members are freed. */
static inline void free_object(PyObject *self)
{
    PyTypeObject *type = Py_TYPE(self);
    PyObject_Free(self);
    Py_DECREF(type);
}
