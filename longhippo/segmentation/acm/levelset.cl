// The twin of levelset.py. `values` holds the image and then the prior, at the band's voxels.

// For one chunk of the band: the weight, image and prior, summed inside and then outside.
__kernel void region_sums(__global const float *phi, __global const int *voxels, int count,
                          __global const float *values, __global float *sums) {
    int chunk = get_global_id(0);
    float3 inside = 0.0f, outside = 0.0f;
    for (int n = chunk; n < count; n += CHUNKS) {
        float partial_volume = clamp(0.5f - phi[voxels[n]], 0.0f, 1.0f);
        float3 terms = (float3)(1.0f, values[n], values[count + n]);
        inside += partial_volume * terms;
        outside += (1.0f - partial_volume) * terms;
    }
    vstore3(inside, 2 * chunk, sums);
    vstore3(outside, 2 * chunk + 1, sums);
}

__kernel void advance(__global const float *phi, __global const float *g, __global const int *voxels,
                      __global const float *values, __global const float *maps, __global const float *sums,
                      int a, int b, float lambda_inside, float lambda_outside, float mu, float time_step,
                      __global float *next) {
    int n = get_global_id(0), count = get_global_size(0), v = voxels[n];
    float3 inside = 0.0f, outside = 0.0f;
    for (int chunk = 0; chunk < CHUNKS; chunk++) {
        inside += vload3(2 * chunk, sums);
        outside += vload3(2 * chunk + 1, sums);
    }
    float2 here = (float2)(values[n], values[count + n]);
    float2 from_inside = here - inside.yz / fmax(inside.x, 1e-6f);
    float2 from_outside = here - outside.yz / fmax(outside.x, 1e-6f);
    from_inside *= from_inside;
    from_outside *= from_outside;

    float3 above = (float3)(phi[v + a], phi[v + b], phi[v + 1]);
    float3 below = (float3)(phi[v - a], phi[v - b], phi[v - 1]);
    float3 d = (above - below) / 2, dd = above + below - 2 * phi[v], sq = d * d;
    float xy = (phi[v + a + b] + phi[v - a - b] - phi[v + a - b] - phi[v - a + b]) / 4;
    float xz = (phi[v + a + 1] + phi[v - a - 1] - phi[v + a - 1] - phi[v - a + 1]) / 4;
    float yz = (phi[v + b + 1] + phi[v - b - 1] - phi[v + b - 1] - phi[v - b + 1]) / 4;
    float slope = sqrt(dot(d, d) + 1e-4f);
    float bend = dot(dd, sq.yzx + sq.zxy) - 2 * (d.x * d.y * xy + d.x * d.z * xz + d.y * d.z * yz);
    float curvature = clamp(bend / (slope * slope * slope), -2.0f, 2.0f);
    float3 dg = (float3)(g[v + a] - g[v - a], g[v + b] - g[v - b], g[v + 1] - g[v - 1]) / 2;
    float delta = M_1_PI_F / (1 + phi[v] * phi[v]);

    float edge = g[v] * slope * curvature + dot(dg, d);
    float region = delta * (mu * curvature + lambda_inside * from_inside.x - lambda_outside * from_outside.x);
    float prior = delta * (mu * curvature + from_inside.y - from_outside.y);
    float w1 = maps[n], w2 = maps[count + n], step = maps[2 * count + n];
    next[v] = phi[v] + time_step * step * (w1 * (w2 * edge + (1 - w2) * region) + (1 - w1) * prior);
}
