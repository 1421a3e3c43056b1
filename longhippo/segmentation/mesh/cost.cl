// The twins of penalty.py and data_term.py. Each tetrahedron writes its own terms, and each node gathers them.

typedef struct { float3 x, y, z; } Triple;

float3 dots(float3 a, Triple v) { return (float3)(dot(a, v.x), dot(a, v.y), dot(a, v.z)); }
float3 combined(float3 w, Triple v) { return w.x * v.x + w.y * v.y + w.z * v.z; }
Triple gram(Triple v) { return (Triple){dots(v.x, v), dots(v.y, v), dots(v.z, v)}; }
float trace(Triple a, Triple b) { return dot(a.x, b.x) + dot(a.y, b.y) + dot(a.z, b.z); }
Triple sum(Triple a, float factor, Triple b) {
    return (Triple){a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z};
}
Triple matrix(__global const float *a) {
    return (Triple){(float3)(a[0], a[3], a[4]), (float3)(a[3], a[1], a[5]), (float3)(a[4], a[5], a[2])};
}

// `likelihoods` is empty, and `nk` is 0, for the penalty alone.
__kernel void tetrahedron_terms(__global const float *points, __global const int *tetrahedra,
                                __global const float *anchors, __global const float *alphas,
                                __global const int *rows, int ni, int nj, int nk,
                                __global const float *likelihoods, __global float *costs, __global float *slopes) {
    int t = get_global_id(0);
    int4 node = vload4(t, tetrahedra);
    float3 corner = vload3(node.x, points);
    Triple e = {vload3(node.y, points) - corner, vload3(node.z, points) - corner, vload3(node.w, points) - corner};
    float determinant = dot(e.x, cross(e.y, e.z)), volume = determinant / 6;
    if (!(determinant > 0)) {
        costs[t] = INFINITY;
        return;
    }
    Triple d = {cross(e.y, e.z) / determinant, cross(e.z, e.x) / determinant, cross(e.x, e.y) / determinant};

    __global const float *a = anchors + 26 * t;
    Triple gram_e = gram(e), gram_d = gram(d);
    float strain = trace(matrix(a), gram_e) + trace(matrix(a + 6), gram_d) - 6 * a[12];
    Triple by_e = sum(matrix(a + 13), volume, matrix(a)), by_d = sum(matrix(a + 19), volume, matrix(a + 6));
    float cost = trace(by_e, gram_e) + trace(by_d, gram_d) - 6 * (volume * a[12] + a[25]);
    Triple pull = {combined(by_e.x, e) - combined(combined(gram_d.x, by_d), d),
                   combined(by_e.y, e) - combined(combined(gram_d.y, by_d), d),
                   combined(by_e.z, e) - combined(combined(gram_d.z, by_d), d)};
    Triple slope = sum(sum(pull, 1, pull), strain * volume, d);

    float3 nearest = fmin(fmin(e.x, e.y), fmin(e.z, 0.0f)), furthest = fmax(fmax(e.x, e.y), fmax(e.z, 0.0f));
    int3 low = max(convert_int3_sat(ceil(corner + nearest)), 0);
    int3 high = min(convert_int3_sat(floor(corner + furthest)), (int3)(ni, nj, nk) - 1);
    float3 total = 0.0f;
    Triple by = {total, total, total};
    for (int i = low.x; i <= high.x; i++)
        for (int j = low.y; j <= high.y; j++)
            for (int k = low.z; k <= high.z; k++) {
                float3 w = dots((float3)(i, j, k) - corner, d);
                if (fmin(fmin(w.x, w.y), w.z) < 0 || w.x + w.y + w.z > 1) continue;
                int row = rows[(i * nj + j) * nk + k];
                if (row < 0) continue;
                float4 at = 0.0f;
                for (int g = 0; g < CLASSES; g++)
                    at += likelihoods[row * CLASSES + g] * (float4)(alphas[node.x * CLASSES + g],
                        alphas[node.y * CLASSES + g], alphas[node.z * CLASSES + g], alphas[node.w * CLASSES + g]);
                float evidence = at.x * fmax(1 - w.x - w.y - w.z, 0.0f) + dot(w, at.yzw) + 1e-15f;
                float3 rise = (at.yzw - at.x) / evidence;
                cost -= log(evidence);
                total += rise;
                by = (Triple){by.x + w.x * rise, by.y + w.y * rise, by.z + w.z * rise};
            }
    costs[t] = cost;
    vstore3(combined(total - by.x - by.y - by.z, d) - slope.x - slope.y - slope.z, 4 * t, slopes);
    vstore3(combined(by.x, d) + slope.x, 4 * t + 1, slopes);
    vstore3(combined(by.y, d) + slope.y, 4 * t + 2, slopes);
    vstore3(combined(by.z, d) + slope.z, 4 * t + 3, slopes);
}

// `corners[starts[n]:starts[n + 1]]` are node n's places in `tetrahedra`. Column 3 is its part of the cost.
__kernel void gather_nodes(__global const int *starts, __global const int *corners, __global const float *costs,
                           __global const float *slopes, __global float *out) {
    int n = get_global_id(0);
    float4 total = 0.0f;
    for (int at = starts[n]; at < starts[n + 1]; at++)
        total += (float4)(vload3(corners[at], slopes), costs[corners[at] / 4] / 4);
    vstore4(total, n, out);
}
