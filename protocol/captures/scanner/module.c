/* The compiled scanner's module: it gathers the other files' functions, and takes the layouts. */

#include "scanner.h"

Layout layouts[256];

static bool fits(const Layout *layout, int offset, int width)
{
    return offset + width <= layout->length;
}

/* Return whether every field lies inside the message, which the other files then rely on. */
static bool is_sound(const Layout *layout)
{
    return fits(layout, layout->locate, 2) && fits(layout, layout->timestamp, 6)
           && fits(layout, layout->symbol, SYMBOL_BYTES) && fits(layout, layout->reference, 8)
           && fits(layout, layout->new_reference, 8) && fits(layout, layout->side, 1)
           && fits(layout, layout->shares, 4) && fits(layout, layout->price, 4);
}

static PyObject *set_layout(PyObject *module, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {
        "letter",        "length", "locate", "timestamp", "symbol", "reference",
        "new_reference", "side",   "shares", "price",     NULL,
    };
    uint8_t letter;
    Layout given = {0};
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "bb|$bbbbbbbb", names, &letter,
                                     &given.length, &given.locate, &given.timestamp, &given.symbol,
                                     &given.reference, &given.new_reference, &given.side,
                                     &given.shares, &given.price)) {
        return NULL;
    }
    if (!is_sound(&given)) {
        return PyErr_Format(PyExc_ValueError, "a field lies outside message %c", letter);
    }
    layouts[letter] = given;
    Py_RETURN_NONE;
}

static bool add_type(PyObject *module, PyType_Spec *spec)
{
    PyObject *type = PyType_FromSpec(spec);
    bool is_added = type && PyModule_AddType(module, (PyTypeObject *)type) == 0;
    Py_XDECREF(type);
    return is_added;
}

static PyMethodDef functions[] = {
    {"set_layout", (PyCFunction)(void (*)(void))set_layout, METH_VARARGS | METH_KEYWORDS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "_compiled",
    .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__compiled(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (!module) {
        return NULL;
    }
    if (PyModule_AddFunctions(module, message_functions) < 0
        || PyModule_AddFunctions(module, record_functions) < 0
        || !add_type(module, &packet_run_spec) || !add_type(module, &order_books_spec)) {
        Py_CLEAR(module);
    }
    return module;
}
