#include <algorithm>

#include "absl/strings/str_cat.h"
#include "client/cli/problem.h"
#include "external/command_model.h"

namespace recorrect::cli {
namespace {

Flag ModelFlag(const std::string& name, const std::string& help, std::string* target) {
  Flag flag = {name, "MODEL", help, target};
  for (const ModelDescription& model : BuiltInModels()) flag.suggestions.emplace_back(model.name);
  return flag;
}

}  // namespace

FlagGroup ModelFlags::Describe() {
  return {"Degradation (--model or --model-command is required)",
          {ModelFlag("--model",
                     "What happened to the images. NAME[:key=value,...], such as "
                     "blur:sigma=1.5,gamma=2.2 or psf:file=bead.tif; `recorrect models` lists all.",
                     &model),
           {"--model-command", "COMMAND",
            "A program that applies the degradation. It is run without a shell, on one grey plane "
            "at a time: 'convert {in.png} -blur 0x2 {out.png}'. EXT in {in.EXT} and {out.EXT} is "
            "npy, png, tif or jpg.",
            &command},
           {"--model-timeout", "SECONDS",
            absl::StrCat("Time limit for each run of that program. Default: ",
                         external::kDefaultTimeoutSeconds, "."),
            &timeout_seconds}}};
}

Flag RangeFlag(std::string* text) {
  return {"--range", "LO:HI",
          "The levels that stand for black and white. For 12-bit data in a 16-bit file, 0:4095. "
          "Default: the whole range of an unsigned type, and otherwise 0:1.",
          text};
}

Flag SampleTypeFlag(std::string* text) {
  return {.names = "--sample-type",
          .value_name = "TYPE",
          .help =
              "Write results in this type, with the input's levels. float32 keeps faint light and "
              "high peaks. Default: the input's.",
          .target = text,
          .suggestions = {"uint8", "uint16", "int16", "float32"}};
}

std::vector<FlagGroup> ProblemFlags::Describe() {
  return {
      model.Describe(),
      {"Problem (what is left out is chosen from the data)",
       {WordFlag("--method",
                 "How the model's nonlinearity is corrected. `fixed` only evaluates the model; "
                 "`adaptive` uses its derivatives; `aem` uses trained statistics.",
                 &method, {"auto", "none", "fixed", "adaptive", "aem"}),
        WordFlag("--fidelity",
                 "The misfit to the data. `l2` suits Gaussian noise, `poisson` photon counts, and "
                 "the others impulses.",
                 &fidelity, {"auto", "l2", "l1", "huber", "cauchy", "poisson"}),
        {.names = "--regularizer",
         .value_name = "NAME",
         .help =
             "The prior: auto, learned, tv, tv2, tikhonov or none. `learned` knows photographs, "
             "and learned:file=FILE is one that you trained. `tv` favours flat areas, and `tv2` "
             "also ramps.",
         .target = &regularizer,
         .suggestions = {"auto", "learned", "tv", "tv2", "tikhonov", "none"}},
        {"--same-choices", "",
         "Choose once, on the first input by name, for all of them, so that a time series does not "
         "flicker.",
         &same_choices},
        WordFlag("--channels",
                 "Whether red, green and blue are regularised together, which avoids coloured "
                 "fringes. Auto leaves dyes apart.",
                 &channels, {"auto", "joint", "apart"}),
        {"--lambda", "auto|X", "The weight of the prior. More is smoother.", &lambda},
        {"--noise-level", "auto|X", "The deviation of the Gaussian noise, where white is 1.",
         &noise_level},
        {"--bounds", "LO:HI",
         "The levels that the result stays within, such as 0:4095 or -inf:inf. Default: none that "
         "the data go beyond.",
         &bounds},
        ModelFlag("--approximation",
                  "The linear stand-in for the model. Default: it follows from the model, or is "
                  "found by probing a program.",
                  &approximation),
        {"--error-statistics", "FILE", "From `recorrect train`, for --method aem.",
         &error_statistics}}},
      {"Data (what is left out is read from the file, or found from the data)",
       {RangeFlag(&range),
        WordFlag("--border",
                 "What lies beyond the frame: more of the scene, as for a camera, or the image's "
                 "reflection, as for a filter.",
                 &border, {"auto", "mirror", "open"}),
        {"--mask", "FILE",
         "Pixels are absent where this image is not 0, and come back unchanged. NaN and a file's "
         "no-data value need no mask.",
         &mask},
        WordFlag("--outliers", "What to do with hot pixels, cosmic rays, fills and scale bars.",
                 &outliers, {"auto", "fit", "ignore"}),
        {"--camera", "KEY=X,...",
         "For `poisson`, any of gain (levels for each photon), offset and read (the read noise's "
         "deviation), in the file's levels: gain=2.1,offset=100,read=3.",
         &camera},
        WordFlag("--background",
                 "Whether `poisson` may fit a smooth sky, below which the result does not go.",
                 &background, {"auto", "none"}),
        {"--axes", "LETTERS",
         "The file's axes, slowest first, where it does not say: ZYX, TYX, CYX, YXC, or with "
         "lengths, T5Z20YX.",
         &axes},
        {"--voxel-size", "XY,Z", "In micrometres: 0.1,0.25. Also X,Y,Z, or xy=100nm,z=250nm.",
         &voxel_size},
        SampleTypeFlag(&sample_type)}},
      {"Solver",
       {WordFlag("--solver", "The inner solver. `pdhg` is the paper's Algorithm 1, and slower.",
                 &solver, {"auto", "pdhg"}),
        {"--tolerance", "X", "Stop once an iteration gains less than this fraction.", &tolerance},
        {"--max-iterations", "N", "The most iterations for each plane or tile.", &max_iterations},
        {"--damping", "X", "A constant step in (0, 1] in place of the line search.", &damping},
        {"--start", "FILE", "An image to start from, shaped like the input.", &start},
        {"--tile-size", "N",
         absl::StrCat("Restore in overlapping tiles of this side. Default: only planes above ",
                      kMaxUntiledPixels, " pixels are tiled."),
         &tile_size},
        {"--memory", "SIZE",
         "The most that the solver may use for its tiles or bricks, such as 4G. Default: 2G for "
         "volumes.",
         &memory},
        {"--report", "FILE.html",
         "Also write a page with before and after, the residual and the convergence.", &report}}}};
}

FlagGroup ProblemFlags::DescribeModelAnd(const std::vector<std::string_view>& names) {
  FlagGroup chosen = model.Describe();
  for (const FlagGroup& group : Describe()) {
    for (const Flag& flag : group.flags) {
      if (std::ranges::find(names, flag.names) != names.end()) chosen.flags.push_back(flag);
    }
  }
  return chosen;
}

}  // namespace recorrect::cli
