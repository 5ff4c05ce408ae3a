use fearless_simd::dispatch;
use montegrate::internals::backend::cpu::{self, real::Row};
use montegrate::internals::backend::gpu::shader::{self, Abilities};
use montegrate::internals::sampling::philox::{Stream, philox};
use montegrate::internals::sampling::sobol;
use wgpu::util::DeviceExt;

use crate::helpers::*;

/// Counter, key and output, from Random123.
const KNOWN: [([u32; 4], [u32; 2], [u32; 4]); 3] = [
    ([0; 4], [0; 2], [0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8]),
    ([u32::MAX; 4], [u32::MAX; 2], [0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd]),
    (
        [0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344],
        [0xa4093822, 0x299f31d0],
        [0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1],
    ),
];

#[test]
fn philox_known_answers_in_scalar_code_and_in_every_simd_lane() {
    for (counter, key, output) in KNOWN {
        assert_eq!(philox(counter, key), output);
        let join = |low: u32, high: u32| u64::from(high) << 32 | u64::from(low);
        let stream = Stream { seed: join(key[0], key[1]), number: join(counter[2], counter[3]) };
        for (level, lane) in simd_levels().into_iter().flat_map(|level| (0..32).map(move |lane| (level, lane))) {
            let mut rows = std::array::from_fn(|_| Row::new(32));
            dispatch!(level, simd => cpu::philox::fill(simd, stream, counter[0].wrapping_sub(lane), counter[1], &mut rows, 32));
            assert_eq!(rows.map(|row| row[lane as usize]), output, "{level:?}");
        }
    }
}

#[test]
fn philox_known_answers_in_both_shaders() {
    const MAIN: &str = "@group(0) @binding(0) var<storage, read_write> io: array<vec4<u32>>;
        @compute @workgroup_size(1) fn main() { let both = philox(io[0].xx, io[0].yzw, io[1].xy); io[0] = both[0]; io[1] = both[1]; }";
    let gpu = &gpu_variants()[0].1;
    for int64 in [false, gpu.abilities.int64] {
        let source = wgpu::ShaderSource::Wgsl((shader::philox(Abilities { int64, ..gpu.abilities }) + MAIN).into());
        let module = &gpu.driver.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let descriptor = wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        };
        let pipeline = gpu.driver.device.create_compute_pipeline(&descriptor);
        for (counter, key, output) in KNOWN {
            let words = [counter, [key[0], key[1], 0, 0]];
            let buffer = |usage| {
                gpu.driver.device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
                    label: None,
                    contents: bytemuck::cast_slice(&words),
                    usage,
                })
            };
            let (io, read) = (
                buffer(wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC),
                buffer(wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST),
            );
            let entries = &[wgpu::BindGroupEntry { binding: 0, resource: io.as_entire_binding() }];
            let group = gpu.driver.device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &pipeline.get_bind_group_layout(0),
                entries,
            });
            let mut encoder = gpu.driver.device.create_command_encoder(&Default::default());
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(1, 1, 1);
            drop(pass);
            encoder.copy_buffer_to_buffer(&io, 0, &read, 0, 32);
            gpu.driver.queue.submit([encoder.finish()]);
            let (sender, mapped) = std::sync::mpsc::channel();
            read.map_async(wgpu::MapMode::Read, .., move |outcome| sender.send(outcome).unwrap());
            gpu.driver.device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
            mapped.recv().unwrap().unwrap();
            assert_eq!(
                bytemuck::cast_slice::<u8, [u32; 4]>(&read.get_mapped_range(..).unwrap()),
                [output; 2],
                "int64 {int64}"
            );
        }
    }
}

#[test]
fn sobol_points_are_joe_and_kuos() {
    // Point 1,000,003 of SciPy's unscrambled sequence, which is in Gray-code order.
    let index = 1_000_003 ^ (1_000_003 >> 1);
    for (axis, word) in
        [(0, 1187450880), (1, 2413424640), (2, 334991360), (7, 1145868288), (100, 3390533632), (1023, 209776640)]
    {
        assert_eq!(sobol::raw(sobol::directions(axis), index).reverse_bits(), word);
    }
}

#[test]
fn scrambling_keeps_one_point_in_every_box() {
    let stream = Stream { seed: 1, number: 2 };
    for bits in 0..=10 {
        let top = |index, axis, bits: u32| u64::from(sobol::word(stream, index, axis)) >> (32 - bits);
        let boxes: std::collections::HashSet<_> =
            (0..1024).map(|index| (top(index, 0, bits), top(index, 1, 10 - bits))).collect();
        assert_eq!(boxes.len(), 1024);
    }
    assert_ne!(sobol::word(stream, 5, 0), sobol::word(Stream { number: 3, ..stream }, 5, 0));
}
