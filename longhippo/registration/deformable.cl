// Twins of deformable_kernels.py. One work item is one voxel; arrays are (channel, i, j, k).

#define SIZE ((int3)(get_global_size(2), get_global_size(1), get_global_size(0)))
#define VOXEL ((int3)(get_global_id(2), get_global_id(1), get_global_id(0)))
#define COUNT ((int)(get_global_size(0) * get_global_size(1) * get_global_size(2)))

int offset(int3 voxel, int3 size) { return (voxel.x * size.y + voxel.y) * size.z + voxel.z; }

int along(int3 vector, int axis) { return axis == 0 ? vector.x : axis == 1 ? vector.y : vector.z; }

float3 vector_at(global const float *field, int n, int count) {
    return (float3)(field[n], field[count + n], field[2 * count + n]);
}

float trilinear(global const float *v, float3 position, int3 size) {
    float3 inside = clamp(position, (float3)(0.0f), convert_float3(size - 1));
    int3 lower = min(convert_int3(inside), max(size - 2, 0));
    float3 f = inside - convert_float3(lower);
    int di = size.x > 1 ? size.y * size.z : 0, dj = size.y > 1 ? size.z : 0, dk = size.z > 1 ? 1 : 0;
    int p = offset(lower, size), q = p + di;
    float near = mix(mix(v[p], v[p + dk], f.z), mix(v[p + dj], v[p + dj + dk], f.z), f.y);
    float far = mix(mix(v[q], v[q + dk], f.z), mix(v[q + dj], v[q + dj + dk], f.z), f.y);
    return mix(near, far, f.x);
}

kernel void convolve_axis(global const float *source, int channels, int axis, global const float *taps,
                          int tap_count, global float *out) {
    int3 size = SIZE;
    int stride = along((int3)(size.y * size.z, size.z, 1), axis);
    int before = along(VOXEL, axis), after = along(size, axis) - 1 - before;
    for (int c = 0; c < channels; c++) {
        int n = c * COUNT + offset(VOXEL, size);
        float total = taps[0] * source[n];
        for (int t = 1; t < tap_count; t++)
            total += taps[t] * (source[n - min(t, before) * stride] + source[n + min(t, after) * stride]);
        out[n] = total;
    }
}

kernel void compose(global const float *outer, global const float *inner, float scale, global float *out) {
    int n = offset(VOXEL, SIZE);
    float3 position = convert_float3(VOXEL) + scale * vector_at(inner, n, COUNT);
    for (int c = 0; c < 3; c++)
        out[c * COUNT + n] = trilinear(outer + c * COUNT, position, SIZE) + scale * inner[c * COUNT + n];
}

float4 spline_basis(float u) {
    float v = 1 - u;
    return (float4)(v * v * v / 6, 2.0f / 3 - u * u * (1 - u / 2), 2.0f / 3 - v * v * (1 - v / 2), u * u * u / 6);
}

// The twin of pull_cubic in interpolation.py. The coefficients have three more voxels on every side.
float tricubic(global const float *coefficients, float3 position, int3 size) {
    float3 inside = clamp(position, (float3)(0.0f), convert_float3(size - 1)), f = inside - floor(inside);
    float x[4], y[4], total = 0.0f;
    vstore4(spline_basis(f.x), 0, x);
    vstore4(spline_basis(f.y), 0, y);
    float4 z = spline_basis(f.z);
    for (int a = 0; a < 4; a++)
        for (int b = 0; b < 4; b++) {
            int n = offset(convert_int3(inside) + 2 + (int3)(a, b, 0), size + 6);
            total += x[a] * y[b] * dot(z, vload4(0, coefficients + n));
        }
    return total;
}

kernel void pull_cubic(global const float *coefficients, global const float *field, global float *out) {
    int n = offset(VOXEL, SIZE);
    out[n] = tricubic(coefficients, convert_float3(VOXEL) + vector_at(field, n, COUNT), SIZE);
}

void store_moments(float f, float g, int n, int count, global float *out) {
    out[n] = f;
    out[count + n] = g;
    out[2 * count + n] = f * f;
    out[3 * count + n] = g * g;
    out[4 * count + n] = f * g;
}

#define MOMENTS(name, sample) \
    kernel void name(global const float *first, global const float *second, global const float *to_first, \
                     global const float *to_second, global float *out) { \
        int n = offset(VOXEL, SIZE); \
        float f = sample(first, convert_float3(VOXEL) + vector_at(to_first, n, COUNT), SIZE); \
        float g = sample(second, convert_float3(VOXEL) + vector_at(to_second, n, COUNT), SIZE); \
        store_moments(f, g, n, COUNT, out); \
    }

MOMENTS(moments, trilinear)
MOMENTS(spline_moments, tricubic)

kernel void window_terms(global float *means, float variance_floor) {
    int n = offset(VOXEL, SIZE), count = COUNT;
    float mean_f = means[n], mean_g = means[count + n];
    float var_f = fabs(means[2 * count + n] - mean_f * mean_f) + variance_floor;
    float var_g = fabs(means[3 * count + n] - mean_g * mean_g) + variance_floor;
    float covariance = means[4 * count + n] - mean_f * mean_g;
    float a = fabs(covariance) / (var_f * var_g);
    float b_f = a * covariance / var_f, b_g = a * covariance / var_g;
    means[n] = b_f * mean_f - a * mean_g;
    means[count + n] = b_g * mean_g - a * mean_f;
    means[2 * count + n] = b_f;
    means[3 * count + n] = b_g;
    means[4 * count + n] = a;
}

kernel void force(global const float *moments, global const float *terms, global const float *weights,
                  global float *out) {
    int3 size = SIZE;
    int n = offset(VOXEL, size), count = COUNT;
    global const float *f = moments, *g = moments + count;
    float a = terms[4 * count + n];
    float by_f = a * g[n] - terms[2 * count + n] * f[n] + terms[n];
    float by_g = a * f[n] - terms[3 * count + n] * g[n] + terms[count + n];
    for (int axis = 0; axis < 3; axis++) {
        int at = along(VOXEL, axis);
        int stride = at > 0 && at < along(size, axis) - 1 ? along((int3)(size.y * size.z, size.z, 1), axis) : 0;
        out[axis * count + n] = 0.5f * weights[axis]
            * (by_g * (g[n + stride] - g[n - stride]) - by_f * (f[n + stride] - f[n - stride]));
    }
}

// One work item is one row along k.
kernel void longest_in_row(global const float *field, int nk, float si, float sj, float sk, global float *out) {
    int row = get_global_id(0), count = get_global_size(0) * nk;
    float longest_sq = 0.0f;
    for (int k = 0; k < nk; k++) {
        float3 vector = vector_at(field, row * nk + k, count) * (float3)(si, sj, sk);
        longest_sq = fmax(longest_sq, dot(vector, vector));
    }
    out[row] = sqrt(longest_sq);
}
