/* Counts, splits and searches blocks of ITCH. Each function stops at the first block that is not
   a whole, well-formed message. `records.py`, `blocks.py` and `symbols.py` have the same in Python.
 */

#include "scanner.h"

static PyObject *count_well_formed(PyObject *module, PyObject *arguments)
{
    const uint8_t *data;
    Py_ssize_t size, offset, stop, count_max, count = 0;
    if (!PyArg_ParseTuple(arguments, "y#nnn", &data, &size, &offset, &stop, &count_max)
        || !check_range(offset, stop, size)) {
        return NULL;
    }
    for (; count < count_max && layout_at(data, offset, stop); count++) {
        offset = after_block(data, offset);
    }
    return Py_BuildValue("nn", offset, count);
}

static PyObject *count_types(PyObject *module, PyObject *arguments)
{
    const uint8_t *data;
    Py_ssize_t size, counts[256] = {0};
    if (!PyArg_ParseTuple(arguments, "y#", &data, &size)) {
        return NULL;
    }
    for (Py_ssize_t offset = 0; layout_at(data, offset, size); offset = after_block(data, offset)) {
        counts[data[offset + LENGTH_BYTES]]++;
    }

    PyObject *pairs = PyList_New(0);
    for (int letter = 0; pairs && letter < 256; letter++) {
        if (counts[letter] && !append_new(pairs, Py_BuildValue("in", letter, counts[letter]))) {
            Py_CLEAR(pairs);
        }
    }
    return pairs;
}

/* Return the message in the block at `offset` as a new `bytes`. */
static PyObject *message_at(const uint8_t *data, Py_ssize_t offset)
{
    return PyBytes_FromStringAndSize((const char *)data + offset + LENGTH_BYTES, data[offset + 1]);
}

static PyObject *split(PyObject *module, PyObject *arguments)
{
    const uint8_t *data;
    Py_ssize_t size, offset = 0;
    if (!PyArg_ParseTuple(arguments, "y#", &data, &size)) {
        return NULL;
    }
    PyObject *messages = PyList_New(0);
    for (; messages && layout_at(data, offset, size); offset = after_block(data, offset)) {
        if (!append_new(messages, message_at(data, offset))) {
            Py_CLEAR(messages);
        }
    }
    return messages;
}

static PyObject *of_types(PyObject *module, PyObject *arguments)
{
    const uint8_t *data, *letters;
    Py_ssize_t size, letter_count, offset = 0;
    if (!PyArg_ParseTuple(arguments, "y#y#", &data, &size, &letters, &letter_count)) {
        return NULL;
    }
    bool is_wanted[256] = {false};
    for (Py_ssize_t index = 0; index < letter_count; index++) {
        is_wanted[letters[index]] = true;
    }

    PyObject *pairs = PyList_New(0);
    for (Py_ssize_t index = 0; pairs && layout_at(data, offset, size); index++) {
        if (is_wanted[data[offset + LENGTH_BYTES]]
            && !append_new(pairs, Py_BuildValue("nN", index, message_at(data, offset)))) {
            Py_CLEAR(pairs);
        }
        offset = after_block(data, offset);
    }
    return pairs;
}

static PyObject *between(PyObject *module, PyObject *arguments)
{
    const uint8_t *data;
    Py_ssize_t size, kept_bytes = 0, kept_count = 0;
    unsigned long long earliest, latest;
    if (!PyArg_ParseTuple(arguments, "y#KK", &data, &size, &earliest, &latest)) {
        return NULL;
    }
    char *kept = PyMem_Malloc((size_t)size);
    if (!kept) {
        return PyErr_NoMemory();
    }
    const Layout *layout;
    for (Py_ssize_t offset = 0; (layout = layout_at(data, offset, size));
         offset = after_block(data, offset)) {
        uint64_t time = read_48(data + offset + LENGTH_BYTES + layout->timestamp);
        if (earliest <= time && time <= latest) {
            memcpy(kept + kept_bytes, data + offset, LENGTH_BYTES + layout->length);
            kept_bytes += LENGTH_BYTES + layout->length;
            kept_count++;
        }
    }
    PyObject *result = Py_BuildValue("y#n", kept, kept_bytes, kept_count);
    PyMem_Free(kept);
    return result;
}

static PyObject *timestamps_in(PyObject *module, PyObject *arguments)
{
    const uint8_t *data;
    Py_ssize_t size, end = 0, count = 0;
    unsigned long long first;
    if (!PyArg_ParseTuple(arguments, "y#K", &data, &size, &first)) {
        return NULL;
    }
    for (; layout_at(data, end, size); count++) {
        end = after_block(data, end);
    }
    uint64_t previous = first;
    bool is_rising = true;
    PyObject *times = PyBytes_FromStringAndSize(NULL, count * (Py_ssize_t)sizeof previous);
    if (!times) {
        return NULL;
    }
    char *next = PyBytes_AsString(times);
    for (Py_ssize_t offset = 0; offset < end; offset = after_block(data, offset)) {
        const uint8_t *message = data + offset + LENGTH_BYTES;
        uint64_t time = read_48(message + layouts[message[0]].timestamp);
        if (time < previous) {
            is_rising = false;
        }
        previous = time;
        memcpy(next, &time, sizeof time);
        next += sizeof time;
    }
    return Py_BuildValue("NnN", times, end, PyBool_FromLong(is_rising));
}

static PyObject *as_sequenced_packets(PyObject *module, PyObject *arguments)
{
    const uint8_t *data;
    Py_ssize_t size, end = 0, count = 0;
    if (!PyArg_ParseTuple(arguments, "y#", &data, &size)) {
        return NULL;
    }
    for (; layout_at(data, end, size); count++) {
        end = after_block(data, end);
    }
    PyObject *packets = PyBytes_FromStringAndSize(NULL, end + count);
    if (!packets) {
        return NULL;
    }
    uint8_t *packet = (uint8_t *)PyBytes_AsString(packets);
    for (Py_ssize_t offset = 0; offset < end; offset = after_block(data, offset)) {
        unsigned int length = data[offset + 1];
        packet[0] = (uint8_t)((length + 1) >> 8); /* The packet's length counts its type. */
        packet[1] = (uint8_t)(length + 1);
        packet[LENGTH_BYTES] = 'S';
        memcpy(packet + LENGTH_BYTES + 1, data + offset + LENGTH_BYTES, length);
        packet += LENGTH_BYTES + 1 + length;
    }
    return Py_BuildValue("Nn", packets, end);
}

/* Return whether a symbol is among `count` sorted symbols, which lie end to end. */
static inline bool is_among(const uint8_t *symbol, const uint8_t *symbols, Py_ssize_t count)
{
    if (count == 0) {
        return false;
    }
    uint64_t sought = read_64(symbol);
    while (count > 1) {
        Py_ssize_t half = count / 2;
        if (read_64(symbols + half * SYMBOL_BYTES) <= sought) {
            symbols += half * SYMBOL_BYTES;
        }
        count -= half;
    }
    return read_64(symbols) == sought;
}

static PyObject *skip_other_stocks(PyObject *module, PyObject *arguments)
{
    const uint8_t *data, *symbols;
    Py_ssize_t size, offset, symbols_size, count = 0;
    PyObject *table;
    if (!PyArg_ParseTuple(arguments, "y#nYy#", &data, &size, &offset, &table, &symbols,
                          &symbols_size)
        || !check_range(offset, size, size) || !check_range(0, LOCATES, PyByteArray_Size(table))) {
        return NULL;
    }
    const char *can_skip = PyByteArray_AsString(table);
    for (const Layout *layout; (layout = layout_at(data, offset, size)); count++) {
        const uint8_t *message = data + offset + LENGTH_BYTES;
        if (!can_skip[read_16(message + layout->locate)]) {
            break;
        }
        /* The search comes first, since a branch on the message's type cannot be predicted. */
        if (is_among(message + layout->symbol, symbols, symbols_size / SYMBOL_BYTES)
            && layout->symbol) {
            break;
        }
        offset = after_block(data, offset);
    }
    return Py_BuildValue("nn", offset, count);
}

PyMethodDef message_functions[] = {
    {"count_well_formed", count_well_formed, METH_VARARGS, NULL},
    {"count_types", count_types, METH_VARARGS, NULL},
    {"split", split, METH_VARARGS, NULL},
    {"of_types", of_types, METH_VARARGS, NULL},
    {"between", between, METH_VARARGS, NULL},
    {"timestamps_in", timestamps_in, METH_VARARGS, NULL},
    {"as_sequenced_packets", as_sequenced_packets, METH_VARARGS, NULL},
    {"skip_other_stocks", skip_other_stocks, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
