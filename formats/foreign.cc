#include "formats/foreign.h"

#include <algorithm>
#include <array>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"

namespace recorrect::formats {
namespace {

using std::literals::operator""sv;

constexpr std::string_view kNotReadPhrase = ", which recorrect does not read. Convert it with ";
constexpr std::string_view kMagickRemedy = "ImageMagick: convert FILE out.tif";

struct Signature {
  size_t offset = 0;
  std::string_view bytes;
};

struct ForeignFormat {
  std::string_view name;
  std::string_view converter;
  std::string_view extensions;  // Each followed by a space.
  std::array<Signature, 4> signatures;
};

// The first match counts.
constexpr auto kForeignFormats = std::to_array<ForeignFormat>({
    {"DICOM", kBioFormatsRemedy, ".dcm .dicom ", {{{128, "DICM"}}}},
    {"Zeiss CZI", kBioFormatsRemedy, ".czi ", {{{0, "ZISRAWFILE"}}}},
    {"Nikon ND2", kBioFormatsRemedy, ".nd2 ", {{{0, "\xda\xce\xbe\x0a"}}}},
    {"Leica LIF", kBioFormatsRemedy, ".lif ", {{{0, "\x70\0\0\0"sv}}}},
    {"Olympus OIR", kBioFormatsRemedy, ".oir ", {{{0, "OLYMPUSRAWFORMAT"}}}},
    {"Olympus OIB", kBioFormatsRemedy, ".oib ", {}},
    {"Olympus OIF", kBioFormatsRemedy, ".oif ", {}},
    {"Zeiss ZVI", kBioFormatsRemedy, ".zvi ", {}},
    {"an OLE container such as Olympus OIB", kBioFormatsRemedy, "", {{{0, "\xd0\xcf\x11\xe0"}}}},
    {"DeltaVision", kBioFormatsRemedy, ".dv .r3d ", {{{96, "\xa0\xc0"}}}},
    {"Imaris IMS (HDF5)", kBioFormatsRemedy, ".ims ", {}},
    {"HDF5",
     "h5py and numpy.save, or if it is Imaris IMS with bfconvert",
     ".h5 .hdf5 .hdf ",
     {{{0, "\x89HDF\r\n"}, {512, "\x89HDF\r\n"}}}},
    {"NIfTI",
     kBioFormatsRemedy,
     ".nii .nii.gz ",
     {{{344, "n+1\0"sv}, {344, "ni1\0"sv}, {4, "n+2\0"sv}}}},
    {"Gatan DM3", kBioFormatsRemedy, ".dm3 ", {{{0, "\0\0\0\3"sv}}}},
    {"Gatan DM4", kBioFormatsRemedy, ".dm4 ", {{{0, "\0\0\0\4\0\0\0"sv}}}},
    {"NRRD", kBioFormatsRemedy, ".nrrd .nhdr ", {{{0, "NRRD000"}}}},
    {"ICS", kBioFormatsRemedy, ".ics .ids ", {{{2, "ics_version"}}}},
    {"Olympus VSI", kBioFormatsRemedy, ".vsi ", {}},
    {"Princeton SPE", kBioFormatsRemedy, ".spe ", {}},
    {"Andor SIF", kBioFormatsRemedy, ".sif ", {{{0, "Andor Technology"}}}},
    {"a MATLAB file", "scipy.io.loadmat and numpy.save", ".mat ", {{{0, "MATLAB 5.0"}}}},
    {"a NumPy archive", "unzip FILE, which gives its .npy files", ".npz ", {}},
    {"a SER sequence", "Siril, by exporting it as FITS", ".ser ", {{{0, "LUCAM-RECORDER"}}}},
    {"XISF", "PixInsight or Siril, by saving it as FITS", ".xisf ", {{{0, "XISF0100"}}}},
    {"Canon CR2 camera raw", kRawRemedy, ".cr2 ", {{{8, "CR\2\0"sv}}}},
    {"Canon CR3 camera raw", kRawRemedy, ".cr3 ", {{{4, "ftypcrx "}}}},
    {"Nikon NEF camera raw", kRawRemedy, ".nef .nrw ", {}},
    {"Sony ARW camera raw", kRawRemedy, ".arw ", {}},
    {"DNG camera raw", kRawRemedy, ".dng ", {}},
    {"camera raw",
     kRawRemedy,
     ".raf .orf .rw2 .pef ",
     {{{0, "FUJIFILMCCD-RAW"}, {0, "IIRO"}, {0, "IIU\0"sv}}}},
    {"AVIF", "libavif: avifdec FILE out.png", ".avif ", {{{4, "ftypavi"}}}},
    {"HEIC",
     "libheif: heif-convert FILE out.png",
     ".heic .heif ",
     {{{4, "ftyphe"}, {4, "ftypmif1"}, {4, "ftypmsf1"}}}},
    {"a video",
     "FFmpeg: ffmpeg -i FILE frames/%05d.png",
     ".mp4 .mov .avi .mkv .webm ",
     {{{4, "ftyp"}, {8, "AVI "}, {0, "\x1a\x45\xdf\xa3"}}}},
    {"WebP", "libwebp: dwebp FILE -o out.png", ".webp ", {{{8, "WEBP"}}}},
    {"JPEG XL", "libjxl: djxl FILE out.png", ".jxl ", {{{0, "\xff\x0a"}, {4, "JXL \r\n"}}}},
    {"JPEG 2000",
     "OpenJPEG: opj_decompress -i FILE -o out.tif",
     ".jp2 .j2k .jpx ",
     {{{4, "jP  \r\n"}, {0, "\xff\x4f\xff\x51"}}}},
    {"GIF", kMagickRemedy, ".gif ", {{{0, "GIF87a"}, {0, "GIF89a"}}}},
    {"BMP", kMagickRemedy, ".bmp ", {{{0, "BM"}}}},
    {"Targa", kMagickRemedy, ".tga ", {}},
    {"OpenEXR", "OpenImageIO: oiiotool FILE -o out.tif", ".exr ", {{{0, "\x76\x2f\x31\x01"}}}},
    {"Photoshop PSD", "ImageMagick: convert 'FILE[0]' out.tif", ".psd .psb ", {{{0, "8BPS"}}}},
    {"PDF", "Poppler: pdfimages -tiff FILE out", ".pdf ", {{{0, "%PDF-"}}}},
    {"Netpbm", kMagickRemedy, ".pbm .pgm .ppm .pnm ", {{{0, "P5\n"}, {0, "P6\n"}}}},
    {"compressed with gzip", "gunzip FILE", ".fits.gz .mrc.gz .map.gz ", {}},
});

}  // namespace

absl::Status RefuseByName(std::string_view format, std::string_view converter) {
  return absl::InvalidArgumentError(absl::StrCat(
      "this is ", std::string(format), std::string(kNotReadPhrase), std::string(converter)));
}

bool IsRefusedByName(const absl::Status& status) {
  return std::string(status.message()).find(kNotReadPhrase) != std::string::npos;
}

absl::Status RefuseByContent(std::string_view start, std::string_view file_name) {
  const auto matches = [&](const Signature& signature) {
    return !signature.bytes.empty() && signature.offset < start.size() &&
           start.substr(signature.offset).starts_with(signature.bytes);
  };
  for (const ForeignFormat& format : kForeignFormats) {
    if (std::ranges::none_of(format.signatures, matches)) continue;
    // Only the name tells what is in a container.
    const bool container = format.name == "HDF5" || format.extensions.empty();
    const absl::Status named = container ? RefuseByExtension(file_name) : absl::OkStatus();
    return named.ok() ? RefuseByName(format.name, format.converter) : named;
  }
  return absl::OkStatus();
}

absl::Status RefuseByExtension(std::string_view file_name) {
  const std::string name = absl::AsciiStrToLower(std::string(file_name));
  for (const ForeignFormat& format : kForeignFormats) {
    for (std::string_view rest = format.extensions; !rest.empty();
         rest.remove_prefix(rest.find(' ') + 1)) {
      if (name.ends_with(rest.substr(0, rest.find(' '))))
        return RefuseByName(format.name, format.converter);
    }
  }
  return absl::OkStatus();
}

}  // namespace recorrect::formats
