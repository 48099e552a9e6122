// ns-3's 802.11n in ad hoc mode, behind the C interface that channel.py loads.
//
// ns-3 has one simulator per process, so there is one channel at a time. Node n has the MAC
// address n + 1 and, under OLSR or AODV, the IP address 10.0.0.0 + n + 1.

#include "ns3/aodv-helper.h"
#include "ns3/arp-cache.h"
#include "ns3/boolean.h"
#include "ns3/constant-velocity-mobility-model.h"
#include "ns3/double.h"
#include "ns3/inet-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/ipv4-interface.h"
#include "ns3/ipv4-l3-protocol.h"
#include "ns3/olsr-helper.h"
#include "ns3/propagation-delay-model.h"
#include "ns3/propagation-loss-model.h"
#include "ns3/queue-item.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/string.h"
#include "ns3/traffic-control-helper.h"
#include "ns3/traffic-control-layer.h"
#include "ns3/udp-socket-factory.h"
#include "ns3/uinteger.h"
#include "ns3/wifi-mac-queue.h"
#include "ns3/wifi-mac.h"
#include "ns3/wifi-net-device.h"
#include "ns3/wifi-phy-state-helper.h"
#include "ns3/wifi-psdu.h"
#include "ns3/yans-wifi-channel.h"
#include "ns3/yans-wifi-helper.h"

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
constexpr uint8_t NETWORK_CONTROL_PRIORITY = 6;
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

struct Station
{
    Ptr<WifiNetDevice> device;
    Ptr<ConstantVelocityMobilityModel> mobility;
    Ptr<Socket> socket;
    double sending_s[USES] = {}, frames[USES] = {}, busy_s = 0;
};

struct Network
{
    std::vector<Station> stations;
    Ptr<MatrixPropagationLossModel> blocks;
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
    }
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

// Routing daemons mark their packets as network control. ns-3's OLSR and AODV do not.
std::size_t SelectQueue(Ptr<QueueItem> item)
{
    UseTag tag;
    SocketPriorityTag priority;
    priority.SetPriority(item->GetPacket()->PeekPacketTag(tag) ? 0 : NETWORK_CONTROL_PRIORITY);
    item->GetPacket()->ReplacePacketTag(priority);
    return QosUtilsMapTidToAc(priority.GetPriority());
}

Ptr<YansWifiChannel> MakeChannel(const Setup& setup)
{
    network->blocks = CreateObject<MatrixPropagationLossModel>();
    network->blocks->SetDefaultLoss(0);
    auto distance = CreateObject<LogDistancePropagationLossModel>();
    distance->SetPathLossExponent(setup.exponent);
    distance->SetReference(1, setup.loss_at_1m_db);
    network->blocks->SetNext(distance);
    if (setup.nakagami_m)
    {
        auto fading = CreateObject<NakagamiPropagationLossModel>();
        for (auto name : {"m0", "m1", "m2"})
            fading->SetAttribute(name, DoubleValue(setup.nakagami_m));
        distance->SetNext(fading);
    }
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(network->blocks);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    return channel;
}

NetDeviceContainer InstallRadios(const Setup& setup, const NodeContainer& nodes)
{
    YansWifiPhyHelper phy;
    phy.SetChannel(MakeChannel(setup));
    std::string band = setup.five_ghz ? "BAND_5GHZ" : "BAND_2_4GHZ";
    phy.Set("ChannelSettings",
            StringValue("{0, " + std::to_string(setup.bandwidth_mhz) + ", " + band + ", 0}"));
    phy.Set("TxPowerStart", DoubleValue(setup.power_dbm));
    phy.Set("TxPowerEnd", DoubleValue(setup.power_dbm));
    phy.Set("RxNoiseFigure", DoubleValue(setup.noise_figure_db));
    for (auto name : {"Antennas", "MaxSupportedTxSpatialStreams", "MaxSupportedRxSpatialStreams"})
        phy.Set(name, UintegerValue(setup.streams));
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel",
                                  "MinimumRssi", DoubleValue(setup.preamble_dbm));

    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211n);
    wifi.SetSelectQueueCallback(SelectQueue);
    StringValue broadcast(setup.broadcast_mode);
    UintegerValue rts_above(setup.rts_cts ? 0 : 1 << 20);
    if (setup.mcs < 0)
        wifi.SetRemoteStationManager("ns3::MinstrelHtWifiManager",
                                     "NonUnicastMode", broadcast, "RtsCtsThreshold", rts_above);
    else
        wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager",
                                     "DataMode", StringValue("HtMcs" + std::to_string(setup.mcs)),
                                     "ControlMode", broadcast,
                                     "NonUnicastMode", broadcast, "RtsCtsThreshold", rts_above);

    WifiMacHelper mac;
    UintegerValue aggregate(setup.aggregation ? 65535 : 0);
    mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(true),
                "BE_MaxAmpduSize", aggregate, "VI_MaxAmpduSize", aggregate);
    return wifi.Install(phy, mac, nodes);
}

void InstallRouting(const Setup& setup, const NodeContainer& nodes, const NetDeviceContainer& devices)
{
    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    OlsrHelper olsr;
    AodvHelper aodv;
    TimeValue hello(Seconds(setup.hello_s));
    if (setup.routing == OLSR)
    {
        olsr.Set("HelloInterval", hello);
        olsr.Set("TcInterval", TimeValue(Seconds(2.5 * setup.hello_s))); // as in RFC 3626
        internet.SetRoutingHelper(olsr);
    }
    else
    {
        aodv.Set("HelloInterval", hello);
        internet.SetRoutingHelper(aodv);
    }
    internet.Install(nodes);
    Ipv4AddressHelper(Ipv4Address(NETWORK), "255.255.0.0").Assign(devices);
    TrafficControlHelper().Uninstall(devices); // every router gets the MAC's queues and no other
    for (int node = 0; node < setup.nodes; node++)
    {
        auto ip = nodes.Get(node)->GetObject<Ipv4L3Protocol>();
        ip->TraceConnectWithoutContext("Drop", MakeBoundCallback(OnIpDrop, node));
        nodes.Get(node)->GetObject<TrafficControlLayer>()->TraceConnectWithoutContext(
            "TcDrop", MakeBoundCallback(OnStoppedQueue, node));
        // Left to itself, ns-3's ARP gives a silent neighbour up for 100 s.
        for (int other = 0; other < setup.nodes; other++)
        {
            auto entry = ip->GetInterface(1)->GetArpCache()->Add(Ipv4Address(NETWORK + other + 1));
            entry->SetMacAddress(devices.Get(other)->GetAddress());
            entry->MarkPermanent();
        }
        auto socket = Socket::CreateSocket(nodes.Get(node), UdpSocketFactory::GetTypeId());
        socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
        socket->SetRecvCallback(MakeBoundCallback(OnDatagram, node));
        network->stations[node].socket = socket;
    }
}

void Listen(int node, Ptr<WifiNetDevice> device, bool takes_frames)
{
    auto phy = device->GetPhy();
    phy->TraceConnectWithoutContext("PhyTxPsduBegin", MakeBoundCallback(OnTransmission, node));
    phy->GetState()->TraceConnectWithoutContext("State", MakeBoundCallback(OnState, node));
    device->GetMac()->TraceConnectWithoutContext("DroppedMpdu", MakeBoundCallback(OnMacDrop, node));
    device->GetMac()->TraceConnectWithoutContext("MacRx", MakeBoundCallback(OnHop, node));
    if (takes_frames)
        device->SetReceiveCallback(MakeBoundCallback(OnFrame, node));
}

} // namespace

extern "C"
{

void wifi_open(const Setup* setup)
{
    RngSeedManager::SetRun(setup->seed);
    RngSeedManager::ResetNextStreamIndex();
    network = std::make_unique<Network>();
    network->stations.resize(setup->nodes);
    NodeContainer nodes(setup->nodes);
    NetDeviceContainer devices = InstallRadios(*setup, nodes);
    for (int node = 0; node < setup->nodes; node++)
    {
        Station& station = network->stations[node];
        station.device = DynamicCast<WifiNetDevice>(devices.Get(node));
        station.mobility = CreateObject<ConstantVelocityMobilityModel>();
        nodes.Get(node)->AggregateObject(station.mobility);
        station.device->GetPhy()->SetMobility(station.mobility);
        Listen(node, station.device, setup->routing == NONE);
    }
    if (setup->routing != NONE)
        InstallRouting(*setup, nodes, devices);
    Simulator::Stop(Seconds(0));
    Simulator::Run(); // nodes initialise in their first event
}

void wifi_close()
{
    for (Station& station : network->stations)
        if (station.socket)
            station.socket->Close();
    Simulator::Destroy();
    network.reset();
}

// Three numbers for each node, in both arrays.
void wifi_move(const double* position_m, const double* velocity_mps)
{
    for (Station& station : network->stations)
    {
        station.mobility->SetPosition({position_m[0], position_m[1], position_m[2]});
        station.mobility->SetVelocity({velocity_mps[0], velocity_mps[1], velocity_mps[2]});
        position_m += 3, velocity_mps += 3;
    }
}

void wifi_block(int one, int other, int blocked)
{
    auto& stations = network->stations;
    network->blocks->SetLoss(stations[one].mobility, stations[other].mobility, blocked * BLOCKED_DB);
}

void wifi_send(int sender, int receiver, const uint8_t* data, int size, int ethertype, int dscp,
               int use, int64_t label)
{
    auto packet = Tagged(data, size, use, label, receiver == EVERYONE);
    SocketPriorityTag priority;
    priority.SetPriority(dscp >> 3);
    packet->AddPacketTag(priority);
    auto device = network->stations[sender].device;
    Address to = receiver == EVERYONE ? device->GetBroadcast()
                                      : network->stations[receiver].device->GetAddress();
    device->Send(packet, to, ethertype);
}

int wifi_send_routed(int source, int destination, const uint8_t* data, int size, int use, int64_t label)
{
    InetSocketAddress to(Ipv4Address(NETWORK + destination + 1), PORT);
    return network->stations[source].socket->SendTo(Tagged(data, size, use, label), 0, to) >= 0;
}

// Stops early at a reception. Returns the time, and how many notices wait.
double wifi_run(double until_s, int32_t* notices)
{
    Time left = Seconds(until_s) - Simulator::Now();
    EventId alarm = Simulator::Schedule(Max(left, Time(0)), [] { Simulator::Stop(); });
    Simulator::Run();
    bool reached = alarm.IsExpired();
    alarm.Remove();
    *notices = network->notices.size();
    return reached ? until_s : Simulator::Now().GetSeconds();
}

void wifi_take(Notice* notice, uint8_t* payload)
{
    auto& [first, packet] = network->notices.front();
    *notice = first;
    packet->CopyData(payload, first.size);
    network->notices.pop_front();
}

int wifi_queued(int node)
{
    int frames = 0;
    for (AcIndex queue : {AC_BE, AC_BK, AC_VI, AC_VO})
        frames += network->stations[node].device->GetMac()->GetTxopQueue(queue)->GetNPackets();
    return frames;
}

// A row for each node: seconds by use, frames by use, and the seconds that it heard the air busy.
void wifi_air(double* rows)
{
    for (const Station& station : network->stations)
    {
        rows = std::copy_n(station.sending_s, USES, rows);
        rows = std::copy_n(station.frames, USES, rows);
        *rows++ = station.busy_s;
    }
}

} // extern "C"
