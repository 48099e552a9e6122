// The state of the open channel, and the traces that turn ns-3's events into notices for channel.py.
// Only channel.cc includes this.

#pragma once

#include "ns3/constant-velocity-mobility-model.h"
#include "ns3/inet-socket-address.h"
#include "ns3/ipv4-l3-protocol.h"
#include "ns3/propagation-loss-model.h"
#include "ns3/wifi-mac.h"
#include "ns3/wifi-net-device.h"
#include "ns3/wifi-phy-state-helper.h"
#include "ns3/wifi-phy.h"
#include "ns3/wifi-psdu.h"

#include <deque>
#include <memory>

using namespace ns3;

// These enums and structs have twins in channel.py.
enum Use : uint8_t { DATA, RETRIES, MAC_ACKS, ROUTER_ACKS, CONTROL, USES };
enum Routing { NONE, OLSR, AODV };
enum Happening { RECEIVED, SENT, HEARD, QUEUE_FULL, QUEUE_EXPIRED, RETRY_LIMIT, NO_ROUTE, HOP_LIMIT };

struct Setup
{
    int32_t nodes, routing, bandwidth_mhz, five_ghz, streams, rts_cts, aggregation, mcs;
    uint64_t seed;
    double hello_s, power_dbm, preamble_dbm, noise_figure_db, loss_at_1m_db, exponent, nakagami_m;
    const char* broadcast_mode;
};

struct Notice
{
    int32_t happening, sender, receiver, broadcast, ethertype, size;
    int64_t label;
    double at_s;
};

namespace
{

constexpr int EVERYONE = -1;
constexpr uint16_t PORT = 9000;
constexpr uint32_t NETWORK = 10 << 24;
constexpr int NETWORK_CONTROL_DSCP = 48;
constexpr double BLOCKED_DB = 1000;

// Rides on each of the caller's packets. A packet without it is OLSR's or AODV's own.
struct UseTag : Tag
{
    uint8_t use = CONTROL;
    bool broadcast = false;
    int64_t label = 0;

    static TypeId GetTypeId()
    {
        static TypeId id = TypeId("UseTag").SetParent<Tag>().AddConstructor<UseTag>();
        return id;
    }
    TypeId GetInstanceTypeId() const override { return GetTypeId(); }
    uint32_t GetSerializedSize() const override { return 2 + sizeof label; }
    void Serialize(TagBuffer to) const override { to.WriteU8(use), to.WriteU8(broadcast), to.WriteU64(label); }
    void Deserialize(TagBuffer from) override
    {
        use = from.ReadU8(), broadcast = from.ReadU8(), label = from.ReadU64();
    }
    void Print(std::ostream& out) const override { out << label; }
};

// What a driver keeps of each neighbour. channel.py reads it as four doubles.
struct Reading
{
    double signal_dbm = 0, rate_bps = 0, frames = 0, retries = 0;
};

struct Station
{
    Ptr<WifiNetDevice> device;
    Ptr<ConstantVelocityMobilityModel> mobility;
    Ptr<MatrixPropagationLossModel> blocks; // of its channel
    Ptr<Socket> socket;
    double sending_s[USES] = {}, frames[USES] = {}, busy_s = 0;
    std::vector<Reading> readings;
};

struct Network
{
    std::vector<Station> stations;
    std::deque<std::pair<Notice, Ptr<const Packet>>> notices;
};

std::unique_ptr<Network> network;

UseTag TagOf(Ptr<const Packet> packet)
{
    UseTag tag;
    packet->PeekPacketTag(tag);
    return tag;
}

Ptr<Packet> Tagged(const uint8_t* data, int size, int use, int64_t label, bool broadcast = false)
{
    auto packet = Create<Packet>(data, size);
    UseTag tag;
    tag.use = use;
    tag.broadcast = broadcast;
    tag.label = label;
    packet->AddPacketTag(tag);
    return packet;
}

int NodeOf(Mac48Address address)
{
    uint8_t bytes[6];
    address.CopyTo(bytes);
    return address.IsGroup() ? EVERYONE : (bytes[4] << 8 | bytes[5]) - 1;
}

void Tell(Happening happening, int sender, int receiver, Ptr<const Packet> packet)
{
    Notice notice{happening, sender, receiver, 0, 0, 0, TagOf(packet).label};
    notice.at_s = Simulator::Now().GetSeconds();
    network->notices.emplace_back(notice, packet);
}

void Deliver(int sender, int receiver, int ethertype, Ptr<const Packet> packet)
{
    Tell(RECEIVED, sender, receiver, packet);
    Notice& notice = network->notices.back().first;
    notice.broadcast = TagOf(packet).broadcast;
    notice.ethertype = ethertype;
    notice.size = packet->GetSize();
    Simulator::Stop();
}

bool OnFrame(int node, Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t ethertype, const Address& from)
{
    Deliver(NodeOf(Mac48Address::ConvertFrom(from)), node, ethertype, packet);
    return true;
}

void OnHop(int node, Ptr<const Packet> packet)
{
    if (TagOf(packet).label)
        Tell(HEARD, node, EVERYONE, packet);
}

void OnDatagram(int node, Ptr<Socket> socket)
{
    Address from;
    while (auto packet = socket->RecvFrom(from))
    {
        int source = InetSocketAddress::ConvertFrom(from).GetIpv4().Get() - NETWORK - 1;
        Deliver(source, node, Ipv4L3Protocol::PROT_NUMBER, packet);
    }
}

void OnTransmission(int node, WifiConstPsduMap psdus, WifiTxVector vector, double)
{
    Station& station = network->stations[node];
    const WifiPsdu& psdu = *psdus.begin()->second;
    Time duration = WifiPhy::CalculateTxDuration(psdus, vector, station.device->GetPhy()->GetPhyBand());
    for (const auto& mpdu : psdu)
    {
        const WifiMacHeader& header = mpdu->GetHeader();
        UseTag tag = TagOf(mpdu->GetPacket());
        int use = tag.use;
        if (header.IsAck() || header.IsBlockAck())
            use = MAC_ACKS;
        else if (header.IsRetry())
            use = RETRIES;
        else if (tag.label)
            Tell(SENT, node, NodeOf(header.GetAddr1()), mpdu->GetPacket());
        station.sending_s[use] += duration.GetSeconds() / psdu.GetNMpdus();
        station.frames[use] += 1;
        if (header.IsData() && !header.GetAddr1().IsGroup())
        {
            Reading& reading = station.readings[NodeOf(header.GetAddr1())];
            (header.IsRetry() ? reading.retries : reading.frames) += 1;
            if (!header.IsRetry())
                reading.rate_bps = vector.GetMode().GetDataRate(vector);
        }
    }
}

void OnReception(int node, Ptr<const Packet> packet, uint16_t, WifiTxVector, MpduInfo mpdu,
                 SignalNoiseDbm levels, uint16_t)
{
    WifiMacHeader header;
    if (mpdu.type != NORMAL_MPDU || !packet->PeekHeader(header) || !header.IsData())
        return;
    double& signal_dbm = network->stations[node].readings[NodeOf(header.GetAddr2())].signal_dbm;
    signal_dbm += (levels.signal - signal_dbm) / (signal_dbm ? 8 : 1);
}

void OnState(int node, Time, Time duration, WifiPhyState state)
{
    if (state != WifiPhyState::IDLE)
        network->stations[node].busy_s += duration.GetSeconds();
}

void OnMacDrop(int node, WifiMacDropReason reason, Ptr<const WifiMpdu> mpdu)
{
    Happening happening = reason == WIFI_MAC_DROP_FAILED_ENQUEUE        ? QUEUE_FULL
                          : reason == WIFI_MAC_DROP_REACHED_RETRY_LIMIT ? RETRY_LIMIT
                                                                        : QUEUE_EXPIRED;
    Tell(happening, node, NodeOf(mpdu->GetHeader().GetAddr1()), mpdu->GetPacket());
}

void OnIpDrop(int node, const Ipv4Header&, Ptr<const Packet> packet,
              Ipv4L3Protocol::DropReason reason, Ptr<Ipv4>, uint32_t)
{
    Tell(reason == Ipv4L3Protocol::DROP_TTL_EXPIRED ? HOP_LIMIT : NO_ROUTE, node, EVERYONE, packet);
}

void OnStoppedQueue(int node, Ptr<const Packet> packet)
{
    Tell(QUEUE_FULL, node, EVERYONE, packet);
}

} // namespace
