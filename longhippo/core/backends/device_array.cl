// The kernels behind DeviceArray. A layout is an offset, and then a stride for each axis, in elements.

enum { COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, SQRT };

// `axes` is the number of axes, and then their sizes. A negative offset stands for the number beside it.
kernel void elementwise(int operation, int16 axes, global const float *first, int16 first_layout,
                        float first_number, global const float *second, int16 second_layout,
                        float second_number, global float *out, int16 out_layout) {
    int sizes[16], a[16], b[16], c[16];
    vstore16(axes, 0, sizes);
    vstore16(first_layout, 0, a);
    vstore16(second_layout, 0, b);
    vstore16(out_layout, 0, c);
    int rest = get_global_id(1), last = sizes[0], index = get_global_id(0);
    int i = a[0] + index * a[last], j = b[0] + index * b[last], k = c[0] + index * c[last];
    for (int axis = last - 1; axis > 0; axis--) {
        index = rest % sizes[axis];
        rest /= sizes[axis];
        i += index * a[axis];
        j += index * b[axis];
        k += index * c[axis];
    }
    float x = a[0] < 0 ? first_number : first[i], y = b[0] < 0 ? second_number : second[j];
    out[k] = operation == ADD        ? x + y
             : operation == SUBTRACT ? x - y
             : operation == MULTIPLY ? x * y
             : operation == DIVIDE   ? x / y
             : operation == MAXIMUM  ? fmax(x, y)
             : operation == SQRT     ? sqrt(x)
                                     : x;
}

// Layouts are (offset, batch, row, column), and the right matrix's columns are adjacent. A work item sums
// one `stretch` of the inner axis for LANES columns. `out` is shaped (stretch, batch, row, column).
kernel void matmul(global const float *left, int4 l, global const float *right, int4 r, int batches,
                   int inner, int stretch, int columns, global float *out) {
    int column = LANES * get_global_id(0), row = get_global_id(1), batch = get_global_id(2) % batches;
    int start = get_global_id(2) / batches * stretch, stop = min(start + stretch, inner);
    left += l.s0 + batch * l.s1 + row * l.s2;
    right += r.s0 + batch * r.s1 + column;
    out += (get_global_id(2) * get_global_size(1) + row) * columns + column;
    if (column + LANES <= columns) {
        float8 totals = 0.0f;
        for (int n = start; n < stop; n++)
            totals += left[n * l.s3] * vload8(0, right + n * r.s2);
        vstore8(totals, 0, out);
        return;
    }
    for (int lane = 0; lane < columns - column; lane++) {
        float total = 0.0f;
        for (int n = start; n < stop; n++)
            total += left[n * l.s3] * right[n * r.s2 + lane];
        out[lane] = total;
    }
}
